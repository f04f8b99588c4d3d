"""Writing a whole ARPA file, compressed if its name says so."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gramserve.arrays import Bytes
from gramserve.building.parsers.ngram_writer import format_lines
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.io.outputs import plain_suffix, writing
from gramserve.stores.protocol import Value

Pieces: TypeAlias = Iterable[Bytes | bytes]


def is_arpa_name(path: Path) -> bool:
    return plain_suffix(path) == ".arpa"


def write_pieces(target: Path, pieces: Pieces) -> None:
    """Write a file all at once, or standard output for "-"."""
    with writing(target) as out:
        for piece in pieces:
            out.write(piece)


def framed(sizes: list[int], lines: Callable[[int], Pieces]) -> Iterator[Bytes | bytes]:
    """Frame the `lines` of each order as an ARPA file."""
    if len(sizes) == 1:  # KenLM loads no unigram model, and an empty second order changes no score
        sizes = [*sizes, 0]
    yield b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(sizes, 1))
    for order, size in enumerate(sizes, 1):
        yield b"\n\\%d-grams:\n" % order
        if size:
            yield from lines(order)
    yield b"\n\\end\\\n"


def arpa_of_table(work: Workspace, table: Table) -> Pieces:
    vocabulary, levels = table.vocabulary.freeze(literal_unknown=False), table.levels

    def lines(order: int) -> Pieces:
        def format_rows(rows: slice) -> Bytes:
            words, nodes = np.empty((rows.stop - rows.start, order), np.uint32), np.r_[rows]
            for n in range(order, 0, -1):
                words[:, n - 1] = levels[n - 1].words[nodes]
                nodes = levels[n - 1].contexts[nodes]
            values = {"probs": levels[order - 1].values[Value.PROB][rows]}
            if order < len(levels):
                values["backoffs"] = levels[order - 1].values[Value.BACKOFF][rows]
            return format_lines(vocabulary, words, **values)

        return work.map(format_rows, work.partitions(len(levels[order - 1])))

    return framed(list(map(len, levels)), lines)
