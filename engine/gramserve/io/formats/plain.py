"""Writing plain lines back, with each added field after a tab."""

import contextlib
from collections.abc import Iterator
from typing import Any

import orjson

from gramserve.errors import InputError
from gramserve.io.exact_source import ExactSource
from gramserve.io.lines import Block, Fault, check_line
from gramserve.io.records.rewriting import Columns, Part, Rewriter, Write

_LEAST_PLAIN = 1e-4
"""Python writes a smaller number with an exponent."""


class PlainRewriter(Rewriter):
    kind = "text"

    def __init__(self, source: ExactSource) -> None:
        super().__init__(source.name, f"text, in {source.codec_name}", source.pieces())
        self._source = source

    def parse(self, piece: Block) -> Part:
        lines, encoding = piece.data.split(b"\n")[:-1], self._source.encoding
        with contextlib.suppress(InputError):
            check_line(self.name, piece.first_line, piece.data, encoding)
            return Part(range(piece.first_line, piece.first_line + len(lines)), lines, lines, [])
        sound, faults = {}, []
        for number, line in enumerate(lines, piece.first_line):
            try:
                check_line(self.name, number, line, encoding)
                sound[number] = line
            except InputError as error:
                faults.append(Fault(error, [line, b"\n"]))
        return Part(list(sound), list(sound.values()), list(sound.values()), faults)

    def render(self, records: list[bytes], kept: list[int], columns: Columns) -> bytes:
        return with_cells([records[place] for place in kept], columns, "\t")

    @contextlib.contextmanager
    def writer(self, out: Any, added: dict[str, type]) -> Iterator[Write]:
        if self._source.suffix in (".csv", ".tsv"):  # a spreadsheet of one column
            out.write(self._source.mark)
        yield out.write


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
