"""The inputs of a build, opened one after another, and what format each is in."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from gramserve.building.formats.files import display_name, read_chunks
from gramserve.building.formats.lines import Block, Split, blocks, decode
from gramserve.errors import InputError

BOOKS_V2 = re.compile(rb"[^\t]+\t\d{4}\t\d+\t\d+(\t\d+)?")
BOOKS_V3 = re.compile(rb"[^\t]+(\t\d{4},\d+,\d+)+")

_HEAD = 1 << 20
_SAMPLE_LINES = 1000
_ARPA = re.compile(
    rb"^[ \t]*\\(data\\[ \t\r]*(\n\s*(ngram\b|\\1-grams:)|\s*\Z)|1-grams:[ \t\r]*\n\s*-?\d)",
    re.MULTILINE,
)
_NUMBER = rb'"?[-+]?\d[\d.,]*+(?:[eE][-+]?\d+)?"?'
_COUNTED = re.compile(rb".*\t *%b|%b *\t.+" % (_NUMBER, _NUMBER))
_UNIQ_C = re.compile(rb"(?=[ \d]{7} ) *\d+ \S.*")
_COUNTED_WITHOUT_TABS = re.compile(rb'.*[ ,;|]"?\d+"?')


class Source:
    """One input, decoded. `head` is its start, and `sample` that start's lines, trimmed."""

    def __init__(self, name: str, chunks: Iterator[bytes], encoding: str | None) -> None:
        self.name, self.encoding = display_name(name), encoding
        self._chunks = decode(self.name, chunks, encoding)
        self.head = b""
        while len(self.head) < _HEAD and (chunk := next(self._chunks, None)) is not None:
            self.head += chunk
        lines = self.head.removeprefix(b"\xef\xbb\xbf").split(b"\n", _SAMPLE_LINES)
        if len(lines) > _SAMPLE_LINES or len(self.head) >= _HEAD:
            lines.pop()
        self.sample = [line.rstrip(b" \t\r") for line in lines if line.strip(b" \t\r")]

    def blocks(self, size: int, *, split: Split = "lines") -> Iterator[Block]:
        chunks = itertools.chain([self.head], self._chunks)
        return blocks(self.name, chunks, size, split=split)

    def mostly(self, pattern: re.Pattern[bytes]) -> bool:
        """Whether most lines match. The first is left out if it may be a header."""
        lines = self.sample[1:] or self.sample
        return 2 * sum(pattern.fullmatch(line) is not None for line in lines) > len(lines)

    def detect_format(self) -> str | None:
        """Tell the format from the content. An empty file has none."""
        head = self.head.removeprefix(b"\xef\xbb\xbf")
        if not head.strip() or head.strip() == b"0":
            return None
        if _ARPA.search(head) or ".arpa" in Path(self.name).suffixes[-1:]:
            return "arpa"
        if self.mostly(BOOKS_V2) or self.mostly(BOOKS_V3):
            return "books"
        if self.mostly(_COUNTED) or self.mostly(_UNIQ_C):
            return "counts"
        rows = self.sample[1:]
        if len(rows) > 1 and all(map(_COUNTED_WITHOUT_TABS.fullmatch, rows)):
            raise InputError(
                f"{self.name}: every line ends in a number but has no tab, so this may be counts "
                "or text. Pass --format counts or --format text."
            )
        return "text"


def open_sources(
    names: Sequence[str],
    format: str,
    encoding: str | None,
    report: Callable[[str], None],
) -> tuple[str, Iterator[Source]]:
    """Return the inputs' format, and the inputs. Each is closed when the next is taken."""

    def each() -> Iterator[Source]:
        for name in names:
            with contextlib.closing(read_chunks(name)) as chunks:
                yield Source(name, _reported(chunks, display_name(name), report), encoding)

    sources = each()
    if format != "auto":
        return format, sources
    detected = ((source, found) for source in sources if (found := source.detect_format()))
    first, format = next(detected, (None, ""))
    if first is None:
        raise InputError(f"{', '.join(map(display_name, names[:3]))}: the input is empty.")

    def alike() -> Iterator[Source]:
        yield first
        for source, found in detected:
            if found != format:
                raise InputError(
                    f"{first.name} looks like {format}, but {source.name} looks like {found}. "
                    "Build from one kind of file, or name the kind with --format."
                )
            yield source

    return format, alike()


def _reported(chunks: Iterator[bytes], name: str, report: Callable[[str], None]) -> Iterator[bytes]:
    total = 0
    for chunk in chunks:
        total += len(chunk)
        report(f"Reading {name}\t{total / 1e6:,.0f} MB")
        yield chunk
