"""A shard's one query: the values of every suffix that it has of each n-gram."""

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.building.table.table import Value
from gramserve.errors import QueryError
from gramserve.query.backends.base import Opened
from gramserve.query.backends.mapped import Compiled
from gramserve.query.scoring.matching import BLOCK, keep_found, new_matches
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import registry
from gramserve.stores.gathered import row_words
from gramserve.stores.protocol import Matches
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import UNKNOWN

_PROB, _BACKOFF, _COUNT = map(int, Value)


def match(file: Opened, ids: Ids, offsets: Ints, by_counts: bool) -> Array:
    """Give a row, as `stores/gathered.py` describes it, for each item of a checked batch."""
    if not isinstance(file, Compiled) or file.shard is None:
        raise QueryError("Only a shard answers `match`. Use `score` or `count`.", "not_supported")
    if not (file.has_counts if by_counts else file.has_probs):
        held = "no counts. Clear" if by_counts else "counts alone. Set"
        raise QueryError(f"This shard holds {held} the COUNTS flag.", "not_supported")
    rows = np.zeros((len(offsets) - 1, row_words(file.order, by_counts)), np.int32)
    _match(file.memory, file.layout, frozen(ids), frozen(offsets), file.sizes[0], by_counts, rows)
    return rows


@inline
def _note(
    memory: Bytes,
    layout: Array,
    order: int,
    by_counts: bool,
    count: int,
    matches: Matches,
    rows: Array,
) -> None:
    """Write the values of the n-grams just found into their items' rows."""
    top, at, values = len(layout), matches.at, matches.values
    for value in range(_PROB, _BACKOFF + (order < top and not by_counts)):
        registry.read(memory, layout, order, _COUNT if by_counts else value, count, matches)
        column = 2 * order if by_counts else value * top + order
        for i in range(count):
            rows[at[i] >> 1, 0], rows[at[i] >> 1, column] = order, values[i]
        for i in range(count * by_counts):
            rows[at[i] >> 1, column + 1] = values[i] >> 32


@kernel
def _match(
    memory: Bytes, layout: Array, ids: Ids, offsets: Ints, words: int, by_counts: bool, rows: Array
) -> None:
    """Item i of a block is at position 2i + 1, and the part matched so far just before it."""
    matches = new_matches(2 * min(len(rows), BLOCK), len(layout))
    nodes, places, lengths, at, _, _ = matches
    for first in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - first)
        for i in range(count):
            at[i], lengths[2 * i + 1] = 2 * i + 1, 1
        for order in range(1, len(layout) + 1):
            asked, shorter = 0, max(order - 2, 0)
            for i in range(count):
                position = at[asked] = at[i]
                item = first + (position >> 1)
                if offsets[item + 1] - offsets[item] >= order:
                    word = as_int(ids[offsets[item + 1] - order])
                    word = word if word < words else UNKNOWN
                    nodes[shorter, position - 1] = nodes[shorter, position]
                    nodes[0, position] = nodes[shorter, position] = word
                    places[shorter, position] = word
                    asked += 1
            if order > 1:
                registry.find(memory, layout, order, asked, matches)
            count = keep_found(matches, order, asked)
            _note(memory, layout, order, by_counts, count, matches, rows[first:])
