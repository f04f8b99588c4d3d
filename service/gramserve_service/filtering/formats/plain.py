"""Plain lines. A field is added after a tab."""

from collections.abc import Iterator

from gramserve.building.formats.lines import Block
from gramserve.building.formats.sources import Source
from gramserve_service.filtering.formats.base import (
    PART_BYTES,
    Columns,
    Part,
    RecordFile,
    text_fault,
)


class PlainLines(RecordFile):
    kind = "text"

    def __init__(self, source: Source) -> None:
        super().__init__(source.name, f"text, in {source.codec_name}")
        self._source = source

    def read(self) -> Iterator[Block]:
        return self._source.raw_blocks(PART_BYTES)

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


def with_cells(rows: list[bytes], columns: Columns, delimiter: str) -> bytes:
    """Write each row as a line, with its values of the columns after it."""
    form = f"{delimiter}%s" * len(columns) + "\n"
    rest = zip(*columns.values(), strict=True) if columns else [()] * len(rows)
    return b"".join([row + (form % own).encode() for row, own in zip(rows, rest, strict=True)])
