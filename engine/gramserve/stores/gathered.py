"""The answers of shards, presented as a store so that the usual kernels can score from them.

A shard answers an n-gram with a row of symbols: the length of its longest suffix that is in the
model, then either the probabilities of the suffixes, shortest first, and their backoffs, as int32,
or their counts, as int64. Here the memory is those rows. The stream that is scored holds the number
of each position's row in place of its word. Eight bytes are loaded at a time, so there is a spare
row at the end.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, frozen
from gramserve.runtime.jit import implement, inline
from gramserve.stores.protocol import Matches, Value, layout_dtype, register_kernels
from gramserve.stores.values import read_unigrams, signed_entry
from gramserve.succinct.intrinsics import load, one_if

_LOW_32 = 0xFFFFFFFF
_DTYPE = layout_dtype("row_bytes", "start", "entry_bytes")
LENGTH_COLUMN = 0
"""Where a shard's row has the length of the match."""


def row_words(order: int, by_counts: bool) -> int:
    """How many 32-bit words a row has."""
    return 2 * (order + by_counts)


def layout_of(order: int, by_counts: bool) -> Array:
    """Say where in a row each value of each order is."""
    layout = np.zeros((order, len(Value), 1), _DTYPE)
    layout["entry_bytes"] = 8 if by_counts else 4
    layout["row_bytes"] = 4 * row_words(order, by_counts)
    columns = layout["start"][:, :, 0]
    columns[:, Value.PROB] = columns[:, Value.COUNT] = np.arange(1, order + 1)
    columns[:, Value.BACKOFF] = np.arange(1, order + 1) + order
    layout["start"] *= layout["entry_bytes"]
    return frozen(layout)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: an n-gram is there if the shard's match at its position is as long."""
    rows, positions, lengths = matches.nodes[0], matches.positions, matches.lengths
    row_bytes = layout[0, 0, 0].row_bytes
    for i in range(count):
        position = positions[i]
        longest = load(memory, rows[position] * row_bytes) & _LOW_32
        lengths[position] += one_if(longest >= order)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: take the value's column from the row of each position."""
    field = layout[order - 1, value, 0]
    start, row_bytes, entry_bytes = field.start, field.row_bytes, field.entry_bytes
    rows, positions, values = matches.nodes[0], matches.positions, matches.values
    for i in range(count):
        values[i] = signed_entry(memory, start + rows[positions[i]] * row_bytes, entry_bytes, 0)


@inline
def _read_unigrams(memory: Bytes, layout: Array, value: int, count: int, matches: Matches) -> None:
    """Do `values.read_unigrams`: a row has its unigram's values as it has the others."""
    read(memory, layout, 1, value, count, matches)


register_kernels(_DTYPE, find, read)
implement(read_unigrams, _DTYPE, _read_unigrams)
