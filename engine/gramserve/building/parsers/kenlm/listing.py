"""All the n-grams of a KenLM binary, with their words named."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from gramserve.arrays import frozen
from gramserve.building.parsers.kenlm.names import UNNAMED, Names
from gramserve.building.parsers.kenlm.recovery import recover_ngrams
from gramserve.building.parsers.kenlm.rows import Order, unigrams, values_at
from gramserve.building.parsers.kenlm.trie_walk import walk_trie
from gramserve.building.table.linking import Listed
from gramserve.building.workspace import Workspace
from gramserve.errors import warn
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.protocol import Value


def list_ngrams(
    work: Workspace, file: KenlmFile, names: Names, report: Callable[[str], None]
) -> list[Listed]:
    """Return the n-grams in parts, by ascending order, with the ids of `names.words`."""
    report(f"Reading {file.name}")
    longer = recover_ngrams(work, file, report) if file.header.is_probing else walk_trie(work, file)
    listed: list[Listed] = []
    total = 0
    for n, order in enumerate(itertools.chain([unigrams(file)], longer), 1):
        parts = work.partitions(order.size, max(4 * work.rows // (n + 3), 1))
        listed += work.map(partial(_named_rows, work, file, names, order), parts)
        total += order.size
    if (lost := total - sum(map(len, listed))) and not file.header.has_words:
        warn(f"{file.name}: {lost:,} of {total:,} n-grams have an unnamed word, and are left out.")
    return listed


def _named_rows(
    work: Workspace, file: KenlmFile, names: Names, order: Order, rows: slice
) -> Listed:
    words, places = names.ids[order.words(rows)], order.places(rows)
    if words.min() == UNNAMED:
        named = (words != UNNAMED).all(axis=1)
        words, places = words[named], places[named]
    n = words.shape[1]
    held = (Value.PROB, Value.BACKOFF) if n < file.order else (Value.PROB,)
    values = {value: work.keep(values_at(file, n, value, frozen(places))) for value in held}
    return Listed(n, work.keep(words.reshape(-1).view(np.uint32)), values)
