"""Cutting lines into cells, by a given delimiter and whatever quoting they turn out to use."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gramserve.io.lines import MAX_LINE

TAB, SPACE, BARS = "\t", " ", "|||"
BLANKS = " \t\n"
LOOKAHEAD = 1000

_QUOTING = {",": True, ";": True, BARS: False}
"""Whether quotes wrap cells. With other delimiters, a quote is as often part of the text."""


class Dialect(NamedTuple):
    delimiter: str
    backslashes: bool = False
    """Whether a quote inside a cell is written \\" and not doubled, as Spark and MySQL do."""
    spaced: bool = False
    """Whether a space may come between a delimiter and an opening quote."""

    @classmethod
    def of(cls, delimiter: str, text: str) -> "Dialect":
        """Tell the rest from a sample."""
        escaped, doubled = re.findall(r'\\"[^,;|\t"\n]', text), re.search(r'[^\\,;|\t\n]""', text)
        spaced = text.count(f'{delimiter} "') > 0 and f'{delimiter}"' not in text
        is_padded = 10 * text.count(f"{delimiter} ") >= 9 * text.count(delimiter)
        return cls(delimiter, bool(escaped) and not doubled, spaced and is_padded)


class BrokenRowError(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def clean(text: str) -> str:
    """A carriage return is a blank. Blanks at the end of a line would follow a closing quote."""
    text = text.replace("\r", " ")
    return re.sub(r'" +\n', '"\n', text) if '" ' in text else text


def split_rows(
    lines: Iterator[str], dialect: Dialect, number: int = 1, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's cells, after the number of its first line. Lines keep their line feeds."""
    delimiter = dialect.delimiter
    quoted = _QUOTING.get(delimiter)
    while not quoted:
        batch: list[str] = []
        for line in lines:
            if quoted is None and '"' in line:
                batch = [line, *itertools.islice(lines, LOOKAHEAD - 1)]
                break
            yield number, _split(line, delimiter)
            number += 1
        if not batch:
            return
        if quoted := uses_quotes(batch, delimiter):
            lines = itertools.chain(batch, lines)
        else:
            yield from enumerate((_split(line, delimiter) for line in batch), number)
            number += len(batch)
    yield from _quoted_rows(lines, dialect, number, strict)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACE:
        return list(filter(None, line[:-1].replace(TAB, SPACE).split(SPACE)))
    return line[:-1].split(delimiter)


def _quoted_rows(
    lines: Iterable[str], dialect: Dialect, first: int, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    reader = csv.reader(
        lines,
        delimiter=dialect.delimiter,
        escapechar="\\" if dialect.backslashes else None,
        skipinitialspace=dialect.spaced,
        strict=strict,
    )
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise BrokenRowError(number) from None


def uses_quotes(lines: list[str], delimiter: str) -> bool | None:
    """Tell whether quotes wrap cells, as a spreadsheet writes them, or are part of the text.

    Give None if both fit: some cells are in quotes, but nothing in them calls for that.
    """
    text, edge = "".join(lines), re.escape(delimiter) + "\n"
    wrapped = re.compile(rf'(?<![^{edge}])"((?:[^"]|"")*+)"(?![^{edge}])')
    cells, rest = wrapped.findall(text), wrapped.sub("", text)
    if len(lines) >= LOOKAHEAD and cells:  # they may stop in the middle of a cell
        rest = re.sub(rf'(?<![^{edge}])"(?:[^"]|"")*+\Z', "", rest)
    if '"' in rest:
        return False
    filled = [line for line in lines if line.strip(BLANKS)]
    widths = {line.count(delimiter) for line in filled}
    if any("\n" in cell for cell in cells) and len(widths) == 1 and widths != {0}:
        return False  # a quote opens in one whole row and closes in another
    if len(filled) > 1 and len(cells) >= 0.9 * len(filled):
        return True
    needed = delimiter != SPACE and any(re.search(f'[",{edge}]', cell) for cell in cells)
    return True if needed else None
