"""Lines of two cells, such as `label TAB text`. Only the first tab of a line cuts it."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gramserve.errors import InputError, quoted, warn
from gramserve.io.lines import Block

_LABEL_HEADINGS = re.compile(rb"(?i)labels?|class(es)?|category|tag|target|sentiment|lang(uage)?")
_OTHER_HEADINGS = re.compile(
    rb"(?i)texts?|sentences?|documents?|reviews?|content|body|messages?|(head)?words?|nouns?|lemma"
)
_QUOTED = re.compile(rb'"((?:[^"]|"")*+)"')
BLANKS = b" \t\r"
_MOST_LINES_IN_A_CELL = 1000


class Row(NamedTuple):
    """Two cells, and where they were."""

    first: bytes
    rest: bytes
    place: str

    @property
    def label(self) -> str:
        return label_of(self.first)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


def label_of(cell: bytes) -> str:
    return unicodedata.normalize("NFC", cell.decode(errors="backslashreplace").strip())


def is_header(first: bytes, rest: bytes) -> bool:
    return any(
        _LABEL_HEADINGS.fullmatch(label) and _OTHER_HEADINGS.fullmatch(other)
        for label, other in ((first, rest), (rest, first))
    )


def cells_of(line: bytes) -> tuple[bytes, bytes]:
    """Cut a line at its first tab. A cell loses the quotes that a spreadsheet put round it."""
    first, _, rest = line.partition(b"\t")
    return _unquoted(first.strip(BLANKS)), _unquoted(rest.strip(BLANKS))


def _unquoted(cell: bytes) -> bytes:
    whole = _QUOTED.fullmatch(cell)
    return whole[1].replace(b'""', b'"') if whole else cell


def lines_of(blocks: Iterable[Block]) -> Iterator[tuple[bytes, str]]:
    """Yield the lines that are not blank, each with its place."""
    for block in blocks:
        for number, line in enumerate(block.data.split(b"\n")):
            if line.strip(BLANKS):
                yield line, block.place(number)


def _with_whole_cells(lines: Iterable[tuple[bytes, str]]) -> Iterator[tuple[bytes, str]]:
    """Join the lines of a quoted cell. A line with a tab starts a row, so a stray quote is safe."""
    held: list[tuple[bytes, str]] = []
    for line, place in lines:
        if b"\t" in line.rstrip(BLANKS):
            yield from held
            held = []
        held.append((line, place))
        if line.rstrip(BLANKS).endswith(b'"') and 1 < len(held) <= _MOST_LINES_IN_A_CELL:
            joined = b" ".join(each for each, _ in held)
            if _QUOTED.fullmatch(joined.partition(b"\t")[2].strip(BLANKS)):
                held = [(joined, held[0][1])]
    yield from held


def rows_of(blocks: Iterable[Block], shape: str) -> Iterator[Row]:
    """Yield lines of two cells. `shape` says what they are, for messages."""
    header = None
    for index, (line, place) in enumerate(_with_whole_cells(lines_of(blocks))):
        row = Row(*cells_of(line), place)
        if b"\t" not in line or not row.first:
            raise row.error(
                f"expected {shape}, but found {quoted(line)}. Put each on one line, with a tab "
                "between the columns."
            )
        if index == 0 and is_header(row.first, row.rest):
            header = row[:2]
            warn(f"{place}: {quoted(line)} is taken as a header.")
        elif row[:2] != header:  # joined files repeat it
            yield row
