"""Text as `filter` reads it: in bounded parts, with its NULs, past any line that is too long."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from gramserve.container.atomic import naming
from gramserve.io.files import InputFile
from gramserve.io.lines import LINE_TOO_LONG, Block, Fault
from gramserve.io.sources import Source

PART_BYTES, PART_RECORDS = 1 << 20, 1 << 15
"""About how much of a file is scored at a time, and the most records that are."""


class ExactSource(Source):
    """A `Source` that can go past a line that is too long, holding it in a temporary file."""

    def __init__(self, file: InputFile, encoding: str | None, *, sets_aside: bool) -> None:
        super().__init__(file, encoding)
        self._stand_in = self._hold if sets_aside else None
        self._long_lines: dict[int, IO[bytes]] = {}

    def exact_blocks(self, size: int = PART_BYTES) -> Iterator[Block]:
        """Yield all the lines, with a short one in the place of each that is too long."""
        return self.raw_blocks(min(size, PART_BYTES), stand_in=self._stand_in)

    def _hold(self, number: int, line: Iterator[bytes]) -> bytes:
        """Save a long line. Give a short one that opens or closes a quoted cell if it does."""
        quotes = 0
        with naming(tempfile.gettempdir()):
            held = self._long_lines[number] = tempfile.TemporaryFile()  # noqa: SIM115
            for piece in line:
                held.write(piece)
                quotes += piece.count(b'"')
            held.seek(0)
        return b'"' * (quotes % 2) + b"\n"

    def pieces(self, size: int = PART_BYTES) -> Iterator[Block | Fault]:
        """For a file with a record on each line, yield blocks of them, and the lines too long."""
        for block in self.exact_blocks(size):
            ends = np.flatnonzero(np.frombuffer(block.data, np.uint8) == ord("\n")) + 1
            long = [number - block.first_line for number in self._long_lines]
            cuts = {*range(0, len(ends), PART_RECORDS), len(ends), *long, *(n + 1 for n in long)}
            first = 0
            for cut in sorted(cut for cut in cuts if 0 < cut <= len(ends)):
                data = block.data[ends[first - 1] if first else 0 : ends[cut - 1]]
                number = block.first_line + first
                yield self.fault_in(number, data[:-1]) or Block(block.name, number, data)
                first = cut

    def is_too_long(self, number: int) -> bool:
        return number in self._long_lines

    def fault_in(self, first: int, record: bytes) -> Fault | None:
        """Give the fault of a record that starts on line `first`, if a line of it is too long."""
        if not self._long_lines:
            return None
        lines = dict(enumerate(record.split(b"\n"), first))
        long = {number: self._long_lines.pop(number) for number in lines.keys() & self._long_lines}
        if not long:
            return None
        error = Block(self.name, min(long), b"").error(0, LINE_TOO_LONG)
        return Fault(error, _as_written(lines, long))


def _as_written(lines: dict[int, bytes], long: dict[int, IO[bytes]]) -> Iterator[bytes]:
    for number, line in lines.items():
        if number in long:
            with long[number] as file:
                while piece := file.read(PART_BYTES):
                    yield piece
        else:
            yield line
        yield b"\n"
