"""Making the benchmarks' corpus from Debian's dictionaries and manuals."""

import gzip
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from examples.debian import unpack

SOURCES = (
    *((name, "*.dict.dz") for name in ("dict-gcide", "dict-wn", "dict-foldoc")),
    ("linux-doc-6.1", "*.rst.gz"),
    ("python3.11-doc", "*.rst.txt"),
    ("perl-doc", "*.pod"),
)
RUN, FEWEST_WORDS, MOST_WORDS = 200, 3, 80
_BREAK = re.compile(r"\n\s*\n|(?<=[a-z]{3}[.!?])\s+")
_TOKEN = re.compile(r"[^\W_]+(?:'[a-z]+)?|[.,;:!?()]")


def _lines_of(path: Path) -> Iterator[str]:
    data = path.read_bytes()
    text = (data if path.suffix in (".txt", ".pod") else gzip.decompress(data)).decode(
        errors="ignore"
    )
    for words in map(_TOKEN.findall, map(str.lower, _BREAK.split(text))):
        starts = range(0, len(words) - FEWEST_WORDS + 1, MOST_WORDS)
        yield from (" ".join(words[start : start + MOST_WORDS]) for start in starts)


def debian_lines() -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        return [
            line
            for package, pattern in SOURCES
            for path in sorted(unpack([package], Path(scratch, package)).rglob(pattern))
            if path.is_file() and "translations" not in path.parts
            for line in _lines_of(path)
        ]


def write_parts(lines: list[str], folder: Path) -> None:
    """Of each hundred runs of lines, every tenth is for testing, and the first nine are `small`."""
    runs = [(start // RUN % 100, lines[start : start + RUN]) for start in range(0, len(lines), RUN)]
    parts = {"test": lambda n: n % 10 == 9, "small": lambda n: n < 9, "train": lambda n: n % 10 < 9}
    folder.mkdir(parents=True, exist_ok=True)
    for name, belongs in parts.items():
        text = "".join(f"{line}\n" for number, run in runs if belongs(number) for line in run)
        (folder / "partial").write_text(text, encoding="utf-8")
        (folder / "partial").rename(folder / f"{name}.txt")
