"""Making the benchmarks' input: a corpus of Debian's dictionaries and manuals, or tiny input."""

import gzip
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from pydoc_data.topics import topics

from xopen import xopen

from examples.debian import unpack

SOURCES = (
    *((name, "*.dict.dz") for name in ("dict-gcide", "dict-wn", "dict-foldoc")),
    ("linux-doc-6.1", "*.rst.gz"),
    ("python3.11-doc", "*.rst.txt"),
    ("perl-doc", "*.pod"),
)
RUN, FEWEST_WORDS, MOST_WORDS = 200, 3, 80
_DATA_FILES = "text/**/*.xz", "labelled/*/*.tsv*"
_SLICE_BYTES = 150_000
_BREAK = re.compile(r"\n\s*\n|(?<=[a-z]{3}[.!?])\s+")
_TOKEN = re.compile(r"[^\W_]+(?:'[a-z]+)?|[.,;:!?()]")


def _text_of(path: Path) -> str:
    data = path.read_bytes()
    plain = data if path.suffix in (".txt", ".pod") else gzip.decompress(data)
    return plain.decode(errors="ignore")


def _lines_of(text: str) -> Iterator[str]:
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
            for line in _lines_of(_text_of(path))
        ]


def python_lines() -> list[str]:
    """A few thousand lines that need no download: the topics of Python's own `help`."""
    return [line for text in topics.values() for line in _lines_of(text)]


def write_slices(data: Path, folder: Path) -> None:
    """Copy the first lines of each public data set to the same place under another folder."""
    for source in (path for pattern in _DATA_FILES for path in data.glob(pattern)):
        target = folder / source.relative_to(data)
        target.parent.mkdir(parents=True, exist_ok=True)
        with xopen(source, "rb", threads=0) as whole, xopen(target, "wb", threads=0) as part:
            part.writelines(whole.readlines(_SLICE_BYTES))


def write_parts(lines: list[str], folder: Path) -> None:
    """Of each hundred runs of lines, every tenth is for testing, and the first nine are `small`."""
    runs = [(start // RUN % 100, lines[start : start + RUN]) for start in range(0, len(lines), RUN)]
    parts = {"test": lambda n: n % 10 == 9, "small": lambda n: n < 9, "train": lambda n: n % 10 < 9}
    folder.mkdir(parents=True, exist_ok=True)
    for name, belongs in parts.items():
        text = "".join(f"{line}\n" for number, run in runs if belongs(number) for line in run)
        (folder / "partial").write_text(text, encoding="utf-8")
        (folder / "partial").rename(folder / f"{name}.txt")
