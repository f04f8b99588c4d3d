"""CSV and its kin. A field is a cell after the row, which otherwise stays as it was written."""

import contextlib
import csv
import io
import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from gramserve.io.lines import Block
from gramserve.io.records.delimited import BROKEN_QUOTES, DelimitedRecords
from gramserve.io.records.dialect import SPACE, TAB, BrokenRowError, clean, split_rows
from gramserve.io.records.layout import trimmed
from gramserve.io.records.text_field import choose_text
from gramserve_service.filtering.formats.base import (
    PART_BYTES,
    PART_RECORDS,
    Columns,
    Fault,
    Part,
    RecordFile,
    Write,
    text_fault,
)
from gramserve_service.filtering.formats.line_reader import LineReader
from gramserve_service.filtering.formats.plain import with_cells, write_mark


class _Row(NamedTuple):
    number: int
    cells: list[str] | None
    """None if its quotes are broken."""
    written: str
    """With no line feed at its end."""


class Delimited(RecordFile):
    kind = "a table"

    def __init__(self, records: DelimitedRecords, lines: LineReader, field: str | None) -> None:
        self._lines = lines
        self._records, self._field = records, choose_text(records, field)
        layout, self._delimiter = records.layout, records.delimiter
        self._header = layout.header.cells if layout.header else []
        self._least, self._most, _ = records.widths([self._field])
        above = records.source.lines[: layout.first_line - 1]
        self._above = [line.rstrip(b"\r").decode(errors="surrogateescape") for line in above]
        description = f"{records.description}, {self._field}, in {records.source.codec_name}"
        super().__init__(records.name, description, (self._delimiter, self._header))

    def read(self) -> Iterator[list[_Row] | Fault]:
        rows, size = list[_Row](), 0
        for row in self._rows():
            fault = self._lines.fault_in(row.number, row.written.encode(errors="surrogateescape"))
            if not fault:
                rows.append(row)
                size += len(row.written)
            if fault or size > PART_BYTES or len(rows) == PART_RECORDS:
                yield rows
                rows, size = [], 0
            if fault:
                yield fault
        yield rows

    def _rows(self) -> Iterator[_Row]:
        """After a row with broken quotes, go on from its second line."""
        decoded = (each.data.decode(errors="surrogateescape") for each in self._lines.blocks())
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
                    if held[0] == "\n" and not self._lines.is_too_long(number):
                        held.popleft()
                        continue
                    own = [held.popleft() for _ in range(1 + "".join(cells).count("\n"))]
                    yield _Row(number, cells, "".join(own)[:-1])
                return
            except BrokenRowError as error:
                yield _Row(error.line, None, held.popleft()[:-1])
                again.extendleft(reversed(held))
                held.clear()
                number = error.line + 1

    def parse(self, piece: list[_Row]) -> Part:
        sound, faults = [], []
        for row in piece:
            if row.cells is not None and trimmed(row.cells) in ([], self._header):
                continue
            if fault := self._fault_of(row):
                faults.append(fault)
            else:
                sound.append(row)
        cells = [row.cells or [] for row in sound]
        texts = self._records.pick(cells, slice(0, None) if self._most == 1 else self._field.key)
        encoded = [text.encode(errors="surrogateescape") for text in texts]
        return Part([row.number for row in sound], encoded, sound, faults)

    def _fault_of(self, row: _Row) -> Fault | None:
        line, records = row.written.encode(errors="surrogateescape"), self._records
        if row.cells is None:
            problem = BROKEN_QUOTES
        elif len(row.cells) < self._least or len(trimmed(row.cells)) > self._most > 1:
            problem = records.wrong_width(len(row.cells), self._field)
        else:
            return text_fault(Block(self.name, row.number, line), 0, line, records.source.encoding)
        return Fault(records.error(row.number, problem), [line, b"\n"])

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        above = [line.encode(errors="surrogateescape") for line in self._above]
        write_mark(out, self._records.source)
        if self._header:
            header = self._fitted(
                _Row(0, self._header, self._above[-1]), list(added), is_header=True
            )
            out.write(with_cells(above[:-1], {}, TAB))
            out.write(with_cells([header], {name: [name] for name in added}, self._separator))
        else:
            out.write(with_cells(above, {}, TAB))
        yield out.write

    def render(self, records: list[_Row], kept: list[int], columns: Columns) -> bytes:
        rows = [self._fitted(records[place], list(columns)) for place in kept]
        return with_cells(rows, columns, self._separator)

    @property
    def _separator(self) -> str:
        return TAB if self._delimiter == SPACE else self._delimiter

    def _fitted(self, row: _Row, added: list[str], *, is_header: bool = False) -> bytes:
        """Give a row the table's width, less any columns with the names of those that are added."""
        cells, written, width = row.cells or [], row.written, self._records.layout.width
        has_set_width = width > 1 and self._most == width
        if replaced := [place for place, name in enumerate(self._header) if name in added]:
            cells = cells + [""] * (width - len(cells))
            others = [cell for place, cell in enumerate(cells) if place not in replaced]
            written = self._joined(
                others[: width - len(replaced)] if has_set_width else others, row
            )
        elif added and has_set_width and is_header:
            written = written.rstrip(self._delimiter) + self._delimiter * (width - len(cells))
        elif added and has_set_width and len(cells) != width:
            written = self._joined((cells + [""] * width)[:width], row)
        return written.encode(errors="surrogateescape")

    def _joined(self, cells: list[str], row: _Row) -> str:
        """Write cells with quotes only if the row was read with them."""
        if row.written == self._delimiter.join(row.cells or []):
            return self._delimiter.join(cells)
        held = io.StringIO()
        csv.writer(held, delimiter=self._delimiter, lineterminator="\n").writerow(cells)
        return held.getvalue()[:-1]
