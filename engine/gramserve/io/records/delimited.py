"""Tables with a delimiter between their cells: CSV, TSV and their kin."""

import io
import itertools
import re
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gramserve.errors import quoted, warn
from gramserve.io.lines import Block
from gramserve.io.records.base import BATCH_BYTES, Field, Records, Rows
from gramserve.io.records.dialect import (
    BLANKS,
    SPACE,
    TAB,
    BrokenRowError,
    clean,
    split_rows,
)
from gramserve.io.records.layout import Layout, trimmed
from gramserve.io.records.numbers import NUMBER
from gramserve.io.sources import Source

SPAN = re.compile(r"([1-9]\d{0,8})(-)?([1-9]\d{0,8})?")
"""A column's number, a range such as 2-3, or all from a column on."""
BROKEN_QUOTES = (
    "a cell starts with a quote but does not end with one. Inside a quoted cell, write each quote "
    "twice."
)

_DESCRIPTIONS = {
    TAB: "TSV",
    ",": "CSV",
    ";": "CSV with semicolons",
    "|": "columns with bars between",
    ":": "columns with a colon between",
    SPACE: "columns with spaces between",
}


class Widths(NamedTuple):
    """How many cells a row may have."""

    least: int
    most: int
    notes_may_follow: bool = False


class DelimitedRecords(Records):
    """A field's key is a cell's index, or a slice of cells."""

    delimiter: str

    def __init__(self, source: Source, layout: Layout) -> None:
        self.source, self.layout, self.delimiter = source, layout, layout.dialect.delimiter
        self.joiner = SPACE if layout.ragged else self.delimiter
        """What goes between the cells of a slice."""
        super().__init__(source.name, _DESCRIPTIONS[self.delimiter], self._list_fields())

    def _list_fields(self) -> list[Field]:
        layout = self.layout
        headings = layout.header.cells if layout.header else []
        first = self._field(0, "1", headings[0] if headings else None)
        if layout.ragged == "first":
            return [first, self._field(slice(1, None), "2-", None)]
        if layout.ragged == "last":
            last = self._field(-1, "last", headings[-1] if headings else None)
            if first.numbers_rows(3):
                return [first, self._field(slice(1, -1), "2 on", None), last]
            return [
                self._field(slice(0, -1), "1 on", headings[0] if len(headings) == 2 else None),
                last,
            ]
        names = [*headings, *[None] * layout.width][: layout.width]
        return [self._field(place, str(place + 1), name) for place, name in enumerate(names)]

    def _field(self, key: int | slice, spec: str, name: str | None) -> Field:
        sample = self.pick([row.cells for row in self.layout.rows], key)
        return Field(key, name or spec, name or None, sample)

    def pick(self, rows: list[list[str]], key: int | slice) -> list[str]:
        if isinstance(key, slice):
            return [self.joiner.join(cells[key]).strip(BLANKS) for cells in rows]
        return [cells[key].strip(BLANKS) if key < len(cells) else "" for cells in rows]

    def _find_by_place(self, spec: str) -> Field | None:
        if not (span := SPAN.fullmatch(spec)) or (span[3] and int(span[3]) < int(span[1])):
            return None
        start = int(span[1]) - 1
        if not span[2]:
            listed = (field for field in self.fields if field.key == start)
            field = next(listed, None) or self._field(start, spec, None)
        else:
            self.joiner = SPACE if span[3] else self.joiner
            field = self._field(slice(start, int(span[3]) if span[3] else None), spec, None)
        return field if field.values or start < self.layout.width else None

    def blocks(self, size: int) -> Iterator[Block]:
        """The file's lines from its first row on."""
        self._warn_of_skipped_lines()
        for block in self.source.blocks(size):
            start = 0
            for _ in range(self.layout.first_line - block.first_line):
                start = block.data.find(b"\n", start) + 1 or len(block.data)
            if start < len(block.data):
                yield block.part(start)

    @property
    def declared_rows(self) -> int | None:
        """Some count files start with the number of their rows."""
        titles = self.layout.titles
        is_declared = len(titles) == 1 and re.fullmatch(r"[0-9]{1,19}", titles[0].cells[0])
        return int(titles[0].cells[0]) if is_declared else None

    def _warn_of_skipped_lines(self) -> None:
        titles, header = self.layout.titles, self.layout.header
        if titles and self.declared_rows is None:
            shown = quoted(self.delimiter.join(titles[0].cells))
            more = f", with {len(titles) - 1:,} more lines" * (len(titles) > 1)
            warn(f"{self.name}, line {titles[0].line}: {shown} is taken as a title{more}.")
        if header and not self.layout.has_usual_header:
            shown = quoted(self.delimiter.join(header.cells))
            warn(f"{self.name}, line {header.line}: {shown} is taken as a header.")

    def read(self, fields: Sequence[Field]) -> Iterator[Rows]:
        return self.read_blocks(fields, self.blocks(BATCH_BYTES))

    def read_blocks(self, fields: Sequence[Field], blocks: Iterator[Block]) -> Iterator[Rows]:
        """Read the rows of these blocks, which are the rest of the file."""
        if (first := next(blocks, None)) is None:
            return
        self._bytes_read = 0
        lines = itertools.chain.from_iterable(map(self._lines, itertools.chain([first], blocks)))
        rows = self._checked(split_rows(lines, self.layout.dialect, first.first_line), fields)
        try:
            for _, batch in itertools.groupby(rows, lambda _: self._bytes_read // BATCH_BYTES):
                numbers, cells = zip(*batch, strict=True)
                yield Rows(numbers, [self.pick(list(cells), field.key) for field in fields])
        except BrokenRowError as error:
            problem = f"{BROKEN_QUOTES} If the file is plain text, pass --format text."
            raise self.error(error.line, problem) from None

    def _lines(self, block: Block) -> Iterator[str]:
        block.check_text(self.source.encoding)
        self._bytes_read += len(block.data)
        return io.StringIO(clean(block.data.decode(errors="surrogateescape")), newline="\n")

    def widths(self, fields: Sequence[Field]) -> Widths:
        """A row of another width may have lost some text, or have its cells out of place."""
        keys, layout = [field.key for field in fields], self.layout
        is_open = any(isinstance(key, slice) and (key.stop or 0) <= 0 for key in keys)
        if is_open or (self.delimiter == SPACE and len(fields) == 1):
            return Widths(0, sys.maxsize)
        if fields[-1].is_numeric and len(fields) > 1:  # a cell out of place will not be a number
            ends = [key.stop if isinstance(key, slice) else key + 1 for key in keys]
            return Widths(0, layout.width, notes_may_follow=ends[-1] == max(ends))
        widths = sorted(len(row.cells) for row in layout.rows) or [0]
        return Widths(
            min(widths[len(widths) // 2 - (len(widths) % 2 == 0)], layout.width), layout.width
        )

    def _checked(
        self, rows: Iterator[tuple[int, list[str]]], fields: Sequence[Field]
    ) -> Iterator[tuple[int, list[str]]]:
        """Leave out empty rows, and the header where joined files repeat it."""
        header = self.layout.header.cells if self.layout.header else [None]
        heading, (least, most, notes_may_follow) = header[0], self.widths(fields)
        for row in rows:
            number, cells = row
            if cells and cells[0] != heading and cells[-1].strip() and least <= len(cells) <= most:
                yield row
                continue
            filled = trimmed(cells)
            if not filled or filled == header or ["", *filled] == header:
                continue
            is_note = notes_may_follow and not any(map(NUMBER.fullmatch, filled[most:]))
            if most == 1:  # one column, so a delimiter is part of its text
                filled = [self.delimiter.join(cells)]
            elif len(cells) < least or (len(filled) > most and not is_note):
                raise self.error(number, self.wrong_width(len(cells), fields[0]))
            yield number, filled

    def wrong_width(self, cells: int, field: Field) -> str:
        is_last = field.key == self.layout.width - 1 and cells > self.layout.width
        rest = f", or pass --field {self.layout.width}- to take the rest of the line" * is_last
        return (
            f"the row has {cells} cell{'s' * (cells != 1)}, and the others have "
            f"{self.layout.width}. Put quotes round a cell that holds a delimiter or a line "
            f"break{rest}."
        )
