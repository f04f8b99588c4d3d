"""The n-grams of a KenLM trie. Each record is one, spelt by the way from it up to a unigram."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.building.parsers.kenlm.rows import Order
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.kenlm.header import corrupt
from gramserve.stores.kenlm.trie import first_children, words_of


def walk_trie(work: Workspace, file: KenlmFile) -> Iterator[Order]:
    """Yield each order from 2 up."""
    starts: list[Column] = []
    for n, size in enumerate(file.header.counts[1:], 2):
        parents = file.header.counts[n - 2]
        starts.append(work.fill(np.int64, parents + 1, partial(_starts, file, n - 1)))
        yield Order(size, partial(_spell, file, list(starts)), _records)


def _records(rows: slice) -> Ints:
    return np.arange(rows.start, rows.stop)


def _starts(file: KenlmFile, order: int, rows: slice) -> Ints:
    """The first child of each of some records. They must ascend from 0."""
    before = max(rows.start - 1, 0)
    starts = first_children(file.memory, file.layout, order, np.arange(before, rows.stop))
    if (np.diff(starts) < 0).any() or (rows.start == 0 and starts[0] != 0):
        raise corrupt(file.name, f"a {order}-gram has a wild pointer")
    return starts[rows.start - before :]


def _spell(file: KenlmFile, starts: list[Column], rows: slice) -> Ids:
    order, nodes = len(starts) + 1, _records(rows)
    words = np.empty((len(nodes), order), np.uint32)
    for n in range(order, 1, -1):
        words[:, order - n] = words_of(file.memory, file.layout, n, nodes)
        nodes = starts[n - 2].array.searchsorted(nodes, "right") - 1
    words[:, -1] = nodes
    if words.max() >= file.vocabulary.hashes.size:
        raise corrupt(file.name, f"a {order}-gram has a word that is not in its vocabulary")
    return words
