"""Plain lines. A field is added after a tab."""

import codecs
import contextlib
from collections.abc import Iterator
from typing import Any

import orjson

from gramserve.io.lines import Block
from gramserve.io.sources import Source
from gramserve_service.filtering.formats.base import (
    Columns,
    Fault,
    Part,
    RecordFile,
    Write,
    text_fault,
)
from gramserve_service.filtering.formats.line_reader import LineReader

_LEAST_PLAIN = 1e-4
"""Python writes a smaller number with an exponent."""


class PlainLines(RecordFile):
    kind = "text"

    def __init__(self, source: Source, lines: LineReader) -> None:
        super().__init__(source.name, f"text, in {source.codec_name}")
        self._source, self._lines = source, lines

    def read(self) -> Iterator[Block | Fault]:
        return self._lines.pieces()

    def parse(self, piece: Block) -> Part:
        lines, encoding = piece.data.split(b"\n")[:-1], self._source.encoding
        if text_fault(piece, 0, piece.data, encoding) is None:
            return Part(range(piece.first_line, piece.first_line + len(lines)), lines, lines, [])
        faults = [text_fault(piece, place, line, encoding) for place, line in enumerate(lines)]
        places = [place for place, fault in enumerate(faults) if fault is None]
        sound = [lines[place] for place in places]
        return Part(list(map(piece.number, places)), sound, sound, list(filter(None, faults)))

    def render(self, records: list[bytes], kept: list[int], columns: Columns) -> bytes:
        return with_cells([records[place] for place in kept], columns, "\t")

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        if self._source.suffix in (".csv", ".tsv"):  # a spreadsheet of one column
            write_mark(out, self._source)
        yield out.write


def write_mark(out: Any, source: Source) -> None:
    """Keep a table's byte-order mark, without which Excel does not read it as UTF-8."""
    if source.has_mark:
        out.write(codecs.BOM_UTF8)


def with_cells(rows: list[bytes], columns: Columns, delimiter: str) -> bytes:
    """Write each row as a line, with its values of the columns after it."""
    lines = map(delimiter.encode().join, zip(rows, *map(_cells, columns.values()), strict=True))
    return b"\n".join([*lines, b""])


def _cells(values: list[Any]) -> list[bytes]:
    """Write values as `str` does. orjson is ten times as quick, and differs only in exponents."""
    if values and isinstance(values[0], float) and min(map(abs, values)) >= _LEAST_PLAIN:
        written = orjson.dumps(values)
        if b"e" not in written and b"null" not in written:
            return written[1:-1].split(b",")
    return [str(value).encode() for value in values]
