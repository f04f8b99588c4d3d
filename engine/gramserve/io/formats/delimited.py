"""Tables with a delimiter between their cells: CSV, TSV and their kin."""

import contextlib
import csv
import io
import itertools
import re
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from gramserve.errors import InputError, quoted, warn
from gramserve.io.exact_source import PART_BYTES, PART_RECORDS, ExactSource
from gramserve.io.formats import FORMATS
from gramserve.io.formats.dialect import BARS, BLANKS, SPACE, TAB, BrokenRowError, clean, split_rows
from gramserve.io.formats.layout import DELIMITERS, Layout, find_layout, trimmed
from gramserve.io.formats.plain import with_cells
from gramserve.io.lines import Block, Fault, check_line
from gramserve.io.records.base import BATCH_BYTES, Field, Records, Rows
from gramserve.io.records.numbers import NUMBER
from gramserve.io.records.rewriting import Columns, Part, Rewriter, Write
from gramserve.io.records.text_field import choose_text
from gramserve.io.sources import Reading, Source

_SPAN = re.compile(r"([1-9]\d{0,8})(-)?([1-9]\d{0,8})?")
"""A column's number, a range such as 2-3, or all from a column on."""
_BROKEN_QUOTES = (
    "a cell starts with a quote but does not end with one. Inside a quoted cell, write each quote "
    "twice."
)

_DELIMITERS_OF = {"csv": (",", ";", "|", TAB), "tsv": (TAB,), "counts": (*DELIMITERS, ":")}
_DESCRIPTIONS = {
    TAB: "TSV",
    ",": "CSV",
    ";": "CSV with semicolons",
    "|": "columns with bars between",
    BARS: "columns with ||| between",
    ":": "columns with a colon between",
    SPACE: "columns with spaces between",
}


class Widths(NamedTuple):
    """How many cells a row may have."""

    least: int
    most: int
    notes_may_follow: bool = False


class DelimitedRecords(Records):
    """A table. A field's key is a cell's index, or a slice of cells."""

    suffixes: ClassVar = {".csv": "a table", ".tsv": "a table"}
    delimiter: str

    def __init__(self, source: Source, layout: Layout) -> None:
        self.source, self.layout, self.delimiter = source, layout, layout.dialect.delimiter
        self.header = layout.header.cells if layout.header else []
        self.joiner = SPACE if layout.ragged else self.delimiter
        """What goes between the cells of a slice."""
        super().__init__(source.name, _DESCRIPTIONS[self.delimiter], self._list_fields())

    @classmethod
    def open(cls, source: Source, reading: Reading) -> Self | None:
        """Find a table in text of no other format. With --field N, even plain lines are one."""
        format = reading.format
        specs = list(filter(None, (reading.field, reading.count_field, reading.label_field)))
        headings = {spec.casefold() for spec in specs if not _SPAN.fullmatch(spec)}
        layout = find_layout(
            source, _DELIMITERS_OF.get(format, DELIMITERS), headings, surely=format in FORMATS
        )
        if layout and format == "counts" and layout.width == 1:
            layout = None
        if layout is None and headings:
            layout = find_layout(source, DELIMITERS, headings, surely=True)
            layout = layout if layout and (layout.width > 1 or layout.has_usual_header) else None
        if layout is None and (specs or format == "counts" or reading.thousands):
            layout = find_layout(source, (SPACE,), headings, surely=True)
        return None if layout is None else cls(source, layout)

    def rewriter(self, field: str | None) -> Rewriter:
        return _TableRewriter(self, field)

    def _list_fields(self) -> list[Field]:
        layout, headings = self.layout, self.header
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
        if not (span := _SPAN.fullmatch(spec)) or (span[3] and int(span[3]) < int(span[1])):
            return None
        start = int(span[1]) - 1
        if self.delimiter == BARS and start >= self.layout.width and start % len(BARS) == 0:
            start //= len(BARS)  # as it was numbered when each bar was a delimiter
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
            problem = f"{_BROKEN_QUOTES} If the file is plain text, pass --format=text."
            raise self.error(error.line, problem) from None

    def _lines(self, block: Block) -> Iterator[str]:
        block.check_text(self.source.encoding)
        self._bytes_read += len(block.data)
        return io.StringIO(clean(block.data.decode(errors="surrogateescape")), newline="\n")

    def widths(self, fields: Sequence[Field]) -> Widths:
        """Give the widths at which a row can be trusted to have these fields in their places."""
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
        """Yield the rows that hold data. A quick test spares most of them `data_in`."""
        widths, heading = self.widths(fields), next(iter(self.header), None)
        least, most, _ = widths
        for row in rows:
            number, cells = row
            if cells and cells[0] != heading and cells[-1].strip() and least <= len(cells) <= most:
                yield row
            elif filled := self.data_in(number, cells, widths, fields[0]):
                yield number, filled

    def data_in(self, number: int, cells: list[str], widths: Widths, field: Field) -> list[str]:
        """Give a row's cells, or none if it is empty or repeats the header. Check its width."""
        filled, (least, most, notes_may_follow) = trimmed(cells), widths
        if not filled or self.header in (filled, ["", *filled]):
            return []
        if most == 1:  # one column, so a delimiter is part of its text
            return [self.delimiter.join(cells)]
        is_note = notes_may_follow and not any(map(NUMBER.fullmatch, filled[most:]))
        if len(cells) < least or (len(filled) > most and not is_note):
            raise self.error(number, self._wrong_width(len(cells), field))
        return filled

    def _wrong_width(self, cells: int, field: Field) -> str:
        is_last = field.key == self.layout.width - 1 and cells > self.layout.width
        rest = f", or pass --field={self.layout.width}- to take the rest of the line" * is_last
        return (
            f"the row has {cells} cell{'s' * (cells != 1)}, and the others have "
            f"{self.layout.width}. Put quotes round a cell that holds a delimiter or a line "
            f"break{rest}."
        )


class _WrittenRow(NamedTuple):
    number: int
    cells: list[str] | None
    """None if its quotes are broken."""
    written: bytes
    """With no line feed at its end."""


class _TableRewriter(Rewriter):
    """An added field is a cell after the row, which otherwise stays as it was written."""

    kind = "a table"

    def __init__(self, records: DelimitedRecords, field: str | None) -> None:
        assert isinstance(records.source, ExactSource)
        self._source, self._records = records.source, records
        self.shape = self._delimiter, self._header = records.delimiter, records.header
        self._separator = {SPACE: TAB, BARS: f" {BARS} "}.get(self._delimiter, self._delimiter)
        self._field = choose_text(records, field)
        self._widths = records.widths([self._field])
        above = records.source.lines[: records.layout.first_line - 1]
        self._above = [line.rstrip(b"\r") for line in above]
        description = f"{records.description}, {self._field}, in {records.source.codec_name}"
        super().__init__(records.name, description, self._pieces())

    def _pieces(self) -> Iterator[list[_WrittenRow] | Fault]:
        rows, size = list[_WrittenRow](), 0
        for row in self._rows():
            fault = self._source.fault_in(row.number, row.written)
            if not fault:
                rows.append(row)
                size += len(row.written)
            if fault or size > PART_BYTES or len(rows) == PART_RECORDS:
                yield rows
                rows, size = [], 0
            if fault:
                yield fault
        yield rows

    def _rows(self) -> Iterator[_WrittenRow]:
        """Yield each row. After one with broken quotes, go on from its second line."""
        blocks = self._source.exact_blocks()
        decoded = (block.data.decode(errors="surrogateescape") for block in blocks)
        every_line = itertools.chain.from_iterable(
            io.StringIO(each, newline="\n") for each in decoded
        )
        unread = itertools.islice(every_line, len(self._above), None)
        held, again, number = deque[str](), deque[str](), len(self._above) + 1

        def lines() -> Iterator[str]:
            while line := again.popleft() if again else next(unread, ""):
                held.append(line)
                yield clean(line)

        while True:
            try:
                for number, cells in split_rows(lines(), self._records.layout.dialect, number):  # noqa: B020
                    if held[0] == "\n" and not self._source.is_too_long(number):
                        held.popleft()
                        continue
                    own = [held.popleft() for _ in range(1 + "".join(cells).count("\n"))]
                    yield _WrittenRow(number, cells, _encoded("".join(own)[:-1]))
                return
            except BrokenRowError as error:
                yield _WrittenRow(error.line, None, _encoded(held.popleft()[:-1]))
                again.extendleft(reversed(held))
                held.clear()
                number = error.line + 1

    def parse(self, piece: list[_WrittenRow]) -> Part:
        records, sound, faults = self._records, [], []
        for row in piece:
            try:
                if row.cells is None:
                    raise records.error(row.number, _BROKEN_QUOTES)
                if records.data_in(row.number, row.cells, self._widths, self._field):
                    check_line(self.name, row.number, row.written, self._source.encoding)
                    sound.append(row)
            except InputError as error:
                faults.append(Fault(error, [row.written, b"\n"]))
        key = slice(0, None) if self._widths.most == 1 else self._field.key
        texts = records.pick([row.cells or [] for row in sound], key)
        return Part([row.number for row in sound], list(map(_encoded, texts)), sound, faults)

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        out.write(self._source.mark)
        out.write(with_cells(self._above[:-1] if self._header else self._above, {}, TAB))
        if self._header:
            row = _WrittenRow(0, self._header, self._above[-1])
            header = self._fitted(row, list(added), is_header=True)
            out.write(with_cells([header], {name: [name] for name in added}, self._separator))
        yield out.write

    def render(self, records: list[_WrittenRow], kept: list[int], columns: Columns) -> bytes:
        rows = [self._fitted(records[place], list(columns)) for place in kept]
        return with_cells(rows, columns, self._separator)

    def _fitted(self, row: _WrittenRow, added: list[str], *, is_header: bool = False) -> bytes:
        """Give a row the table's width, less any columns with the names of those that are added."""
        cells, written, width = row.cells or [], row.written, self._records.layout.width
        has_set_width = width > 1 and self._widths.most == width
        if replaced := [place for place, name in enumerate(self._header) if name in added]:
            cells = cells + [""] * (width - len(cells))
            others = [cell for place, cell in enumerate(cells) if place not in replaced]
            written = self._joined(
                others[: width - len(replaced)] if has_set_width else others, row
            )
        elif added and has_set_width and is_header:
            delimiter = self._delimiter.encode()
            written = written.rstrip(delimiter) + delimiter * (width - len(cells))
        elif added and has_set_width and len(cells) != width:
            written = self._joined((cells + [""] * width)[:width], row)
        return written

    def _joined(self, cells: list[str], row: _WrittenRow) -> bytes:
        """Write cells with quotes only if the row was read with them."""
        if row.written == _encoded(self._delimiter.join(row.cells or [])):
            return _encoded(self._delimiter.join(cells))
        held = io.StringIO()
        csv.writer(held, delimiter=self._delimiter, lineterminator="\n").writerow(cells)
        return _encoded(held.getvalue()[:-1])


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


FORMAT = DelimitedRecords
