"""Telling from a sample whether a file is a table, and where its title, header and rows are."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gramserve.io.formats.dialect import (
    BARS,
    BLANKS,
    SPACE,
    TAB,
    BrokenRowError,
    Dialect,
    clean,
    split_rows,
)
from gramserve.io.records import names
from gramserve.io.records.base import Field
from gramserve.io.records.numbers import NUMBER
from gramserve.io.sources import Source

DELIMITERS = (TAB, BARS, ";", "|", ",")
"""Of two that fit equally well, the earlier is less likely to be part of the text."""

_MOST_TITLE_ROWS = 30
_LONGEST_HEADING = 60
_HEADING = re.compile(r"[^\W\d][\w .-]{0,30}(?<!\d)|")
_NAME = re.compile(r"([^\W\d]|[#%]).*", re.DOTALL)
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_REGULAR = 0.9


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    titles: list[Row]
    header: Row | None
    has_usual_header: bool
    rows: list[Row]
    width: int
    """How many cells a row has."""
    regularity: float
    """The share of the rows that have that many."""
    ragged: Literal["first", "last"] | None
    """If rows have a cell for each word, and so any width, the end at which their count is."""

    @property
    def first_line(self) -> int:
        """The line after the header, or else that of the first row."""
        return self.header.line + 1 if self.header else self.rows[0].line


def _column(rows: Sequence[Row], place: int) -> list[str]:
    return [cells[place] if place < len(cells) else "" for _, cells in rows]


def find_layout(
    source: Source, delimiters: Sequence[str], headings: Collection[str], *, surely: bool
) -> Layout | None:
    """Give the layout that fits best. Unless the file is `surely` a table, it must look like one.

    `headings` are the names that the user expects in a header.
    """
    text = clean(b"\n".join([*source.lines, b""]).decode(errors="replace").replace("\0", ""))
    lines = [line + "\n" for line in text.split("\n")[:-1]]
    start = "".join([line for line in lines if line.strip(BLANKS)][:_MOST_TITLE_ROWS])
    is_named_so = source.suffix in (".csv", ".tsv")
    found = (
        _lay_out(lines, Dialect.of(each, text), headings) for each in delimiters if each in start
    )
    tables = [
        layout
        for layout in found
        if layout and layout.width > 1 and _is_table(layout, lines, surely or is_named_so)
    ]
    if tables:
        return max(tables, key=_fit)
    delimiter = "," if source.suffix == ".csv" and "," in delimiters else delimiters[0]
    layout = _lay_out(lines, Dialect.of(delimiter, text), headings)
    return layout if layout and (surely or _is_one_column(layout, is_named_so)) else None


def _fit(layout: Layout) -> tuple[bool, bool, float]:
    regularity = 1.0 if layout.ragged else layout.regularity
    has_tabs = layout.dialect.delimiter in (TAB, BARS) and regularity > 0.5
    return layout.has_usual_header, has_tabs, round(regularity, 1)


def _lay_out(lines: list[str], dialect: Dialect, headings: Collection[str]) -> Layout | None:
    rows, raw_widths = [], {}
    with contextlib.suppress(BrokenRowError):
        for line, cells in split_rows(iter(lines), dialect, strict=False):
            raw_widths[line] = len(cells)
            if cells := trimmed(cells):
                rows.append(Row(line, cells))
    if not rows:
        return None
    is_bitext = dialect.delimiter == BARS  # which has no header, whatever its first words are
    usual = None if is_bitext else _usual_header(rows, headings)
    start = 0 if is_bitext else _count_titles(rows) if usual is None else usual
    is_header = usual is not None or (
        not is_bitext and _is_header(rows[start], rows[start + 1 :], dialect)
    )
    header = rows[start] if is_header else None
    body = [row for row in rows[start + is_header :] if not header or row.cells != header.cells]
    filled = Counter(len(row.cells) for row in body or rows)
    raw = Counter(raw_widths[row.line] for row in body or rows)
    width, regular = max(_commonest(filled), _commonest(raw), key=lambda pair: pair[1])
    width = min(width, max(filled))
    if header and body:
        header = _with_row_names(header, body, width)
    width = max(len(header.cells), width * (usual is None)) if header else width
    ragged = None if len(filled) == 1 else _ragged_end(body, dialect.delimiter, header)
    regularity = regular / filled.total()
    return Layout(dialect, rows[:start], header, usual is not None, body, width, regularity, ragged)


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip(BLANKS) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _commonest(widths: Counter[int]) -> tuple[int, int]:
    return max(widths.items(), key=lambda pair: pair[::-1])


def _usual_header(rows: list[Row], headings: Collection[str]) -> int | None:
    """Find a row of names, one of them well known, with at most a title or two above it."""
    width, _ = _commonest(Counter(len(row.cells) for row in rows))
    full_rows = 0
    for place, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        are_names = not any(NUMBER.fullmatch(c) or len(c) > _LONGEST_HEADING for c in cells)
        is_known = any(names.is_usual(cell) or cell.casefold() in headings for cell in cells)
        is_wide = len(cells) > 1 or (place == 0 and not _has_numbers(rows))
        if are_names and is_known and is_wide and not _recurs(cells, rows):
            return place
        if (full_rows := full_rows + (len(cells) >= width)) > 2:
            break
    return None


def _has_numbers(rows: list[Row]) -> bool:
    return (
        2 * sum(len(c) > 1 and any(map(NUMBER.fullmatch, c)) for _, c in rows) > len(rows) - 2 > 0
    )


def _recurs(cells: list[str], rows: list[Row]) -> bool:
    """Whether each cell that could be a label or a code is also found in another row."""
    others = [row.cells for row in rows if row.cells != cells]
    return any(
        cell and 10 * sum(other[place : place + 1] == [cell] for other in others) > len(others) > 3
        for place, cell in enumerate(cells)
    )


def _count_titles(rows: list[Row]) -> int:
    """A title, or a comment, has one cell where rows have more."""
    for place, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if len(list(filter(None, cells))) > 1:
            return place
    return 0


def _is_header(first: Row, body: list[Row], dialect: Dialect) -> bool:
    """Whether a row with no well-known name is a header all the same."""
    below = [Field(place, "", None, _column(body, place)) for place in range(len(first.cells))]
    if first.cells == ["", *map(str, range(len(below) - 1))]:  # as pandas names them
        return len(below) > 1
    cells = zip(first.cells, below, strict=True)
    if any(field.is_prose and cell.count(SPACE) > 2 for cell, field in cells):
        return False  # a sentence, whatever stands beside it
    if above_numbers := [
        c for c, field in zip(first.cells, below, strict=True) if field.is_numeric
    ]:
        are_names = all(
            _NAME.fullmatch(c) and not names.MISSING.fullmatch(c)
            for c in filter(None, above_numbers)
        )
        return are_names and any(above_numbers) and not any(map(NUMBER.fullmatch, first.cells))
    if dialect.delimiter == SPACE or not all(map(_HEADING.fullmatch, first.cells)):
        return False
    above_prose = [c for c, field in zip(first.cells, below, strict=True) if field.is_prose]
    is_new = not any(cell in field.values for cell, field in zip(first.cells, below, strict=True))
    return len(below) > 1 and is_new and bool(above_prose) and SPACE not in "".join(above_prose)


def _with_row_names(header: Row, body: list[Row], width: int) -> Row:
    """R gives its column of row numbers no heading."""
    is_numbered = Field(0, "", None, _column(body, 0)).numbers_rows(2)
    lacks_one = len(header.cells) == width - 1 and not names.NOT_A_COUNT.fullmatch(header.cells[0])
    return header._replace(cells=["", *header.cells]) if is_numbered and lacks_one else header


def _ragged_end(
    rows: list[Row], delimiter: str, header: Row | None
) -> Literal["first", "last"] | None:
    def numbers(place: int) -> int:
        return sum(len(c) > max(place, 1) and bool(NUMBER.fullmatch(c[place])) for _, c in rows)

    widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    if len(widths) < 2:
        return None
    in_blanks = delimiter in (TAB, SPACE)
    are_words = all(SPACE not in cell and cell for _, cells in rows for cell in cells)
    is_irregular = max(widths.values()) < _REGULAR * len(rows)
    if not (in_blanks or (are_words and is_irregular and not header)):
        return None
    # With `the 52 000`, or a second column of numbers in some rows, the words would end in one.
    wide = [cells for _, cells in rows if len(cells) > 2]
    has_two_numbers = 2 * sum(bool(NUMBER.fullmatch(cells[-2])) for cells in wide) > len(wide)
    if 2 * numbers(-1) > len(rows) and not has_two_numbers:
        return "last"
    is_first = 2 * numbers(0) > len(rows) and 2 * numbers(-1) <= len(rows)
    return "first" if is_first and are_words and not (header and len(header.cells) > 2) else None


def _is_table(layout: Layout, lines: list[str], is_expected: bool) -> bool:
    """Prose has commas too, so it takes more than a regular number of them."""
    delimiter = layout.dialect.delimiter
    if layout.has_usual_header or delimiter == SPACE:
        return len(layout.header.cells) > 1 if layout.header else True
    own = [lines[row.line - 1] for row in layout.rows if delimiter in lines[row.line - 1]]
    if 2 * len(own) <= len(layout.rows):
        return False
    if delimiter == BARS:
        return layout.regularity > 0.5
    if delimiter == "," and all(re.fullmatch(r"[^,]*\d(,\d{3})+\b[^,]*", line) for line in own):
        return _has_cut_counts(layout, own)
    fields = [Field(place, "", None, _column(layout.rows, place)) for place in range(layout.width)]
    filled = [field for field in fields if 2 * len(field.values) > len(layout.rows)]
    has_numbers = len(filled) > 1 and any(field.is_numeric for field in filled)
    if layout.ragged:
        return delimiter == TAB or len(layout.rows) > 2
    if is_expected:
        return layout.regularity > 0.5 or has_numbers
    if delimiter == TAB:
        has_text = len(filled) > 1 and any(field.is_prose for field in filled)
        return has_numbers or (has_text and layout.regularity >= _REGULAR)
    unquoted = (_QUOTED.sub("_", line) for line in own)
    followed_by_space = sum(line.partition(delimiter)[2][:1] in (SPACE, TAB) for line in unquoted)
    is_tight = len(layout.rows) > 2 and followed_by_space <= (1 - _REGULAR) * len(own)
    if has_numbers and len(layout.rows) + bool(layout.header) > 1:
        return is_tight or layout.regularity >= _REGULAR
    return is_tight and layout.regularity >= _REGULAR


def _has_cut_counts(layout: Layout, lines: list[str]) -> bool:
    """Whether commas between digits are delimiters, as in `w1,200` but not `the 1,200`."""
    return not all(re.search(r"(^|\W)\d{1,3},\d{3}", line) for line in lines)


def _is_one_column(layout: Layout, is_named_so: bool) -> bool:
    """A list of words may well start with `text`, and prose may be saved under any name."""
    if layout.width > 1:
        return False
    if is_named_so:
        return layout.has_usual_header or layout.regularity >= _REGULAR
    has_heading = layout.header is not None and bool(names.TEXT.fullmatch(layout.header.cells[0]))
    return has_heading and Field(0, "", None, _column(layout.rows, 0)).is_prose
