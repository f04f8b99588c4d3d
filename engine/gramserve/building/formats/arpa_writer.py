"""Writing a whole ARPA file, compressed if its name says so."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from xopen import xopen

from gramserve.arrays import Bytes
from gramserve.building.formats.ngram_writer import format_lines
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.container.atomic import replacing
from gramserve.stores.protocol import Value

Pieces: TypeAlias = Iterable[Bytes | bytes]

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def is_arpa_name(path: Path) -> bool:
    return (path.with_suffix("") if path.suffix in _COMPRESSED else path).suffix.lower() == ".arpa"


def write_pieces(target: Path, pieces: Pieces) -> None:
    """Write a file all at once, or standard output for "-"."""
    with _opened(target) as out:
        for piece in pieces:
            out.write(piece)


@contextlib.contextmanager
def _opened(target: Path) -> Iterator[Any]:
    if str(target) == "-":
        yield sys.stdout.buffer
        return
    with replacing(target) as raw:
        if target.suffix not in _COMPRESSED:
            yield raw
            return
        kind: Any = target.suffix[1:]
        with (
            open(raw.fileno(), "wb", closefd=False) as borrowed,
            xopen(borrowed, "wb", format=kind, threads=0) as compressed,
        ):
            yield compressed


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
