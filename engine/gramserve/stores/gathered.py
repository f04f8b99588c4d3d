"""The answers of shards, laid out as a store so that the usual kernels can score from them.

A shard answers an n-gram with a row of symbols: the length of its longest suffix that is in the
model, then either the probabilities of the suffixes, shortest first, and their backoffs, as int32,
or their counts, as int64. Here the memory is an index with an entry for each position of a stream,
and then those rows. The stream that is scored holds positions in place of words, and a node is a
position.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, frozen
from gramserve.runtime.jit import inline
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Matches,
    Value,
    layout_dtype,
    packed_of,
    register_kernels,
)
from gramserve.stores.values import CODEBOOK_FIELDS, decode_one, read_dense
from gramserve.succinct import packed

DTYPE = layout_dtype("gathered", *PACKED_FIELDS, *CODEBOOK_FIELDS)
LENGTH_COLUMN = 0
"""Where a shard's row has the length of the match."""
_LENGTH = len(Value)
"""The field of the layout that reads it."""


def row_words(order: int, by_counts: bool) -> int:
    """How many 32-bit words a row has."""
    return 2 * (order + by_counts)


def lay_out(
    size: int, positions: Ints, answers: list[Array], order: int, by_counts: bool
) -> tuple[Bytes, Array]:
    """Return the memory and layout for a stream, given the rows of some positions, in pieces.

    Any other position has matches of every length, so that it screens out none of its neighbour's.
    """
    unasked = np.zeros((1, row_words(order, by_counts)), np.int32)
    unasked[0, 0], entry_bytes = order, 8 if by_counts else 4
    index = np.zeros(size, np.int64)
    index[positions] = np.arange(1, len(positions) + 1) * (unasked.nbytes // entry_bytes)
    arrays: list[Array] = [index, unasked, *answers, unasked]
    memory = np.concatenate([array.reshape(-1).view(np.uint8) for array in arrays])
    layout = np.zeros((order, _LENGTH + 1, 1), DTYPE)
    layout["stride"], layout["bits"] = 64, packed.MAX_BITS
    layout["book"], layout["entry_bytes"] = index.nbytes, entry_bytes
    layout["entries"] = len(memory)
    columns = layout["base"][:, :, 0]
    columns[:, Value.PROB] = columns[:, Value.COUNT] = np.arange(1, order + 1)
    columns[:, Value.BACKOFF] = np.arange(1, order + 1) + order
    return frozen(memory), frozen(layout)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: an n-gram is there if the shard's match at its position is as long.

    It costs two loads.
    """
    row = layout[0, _LENGTH, 0]
    for position in matches.positions[:count]:
        node = matches.nodes[0, position]
        matches.nodes[order - 1, position] = node
        longest = decode_one(memory, row, packed.read(memory, packed_of(row), node))
        matches.lengths[position] = order if longest >= order else order - 1


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: the index serves as dense codes, and the shards' rows as their table."""
    read_dense(memory, layout[order - 1, value, 0], count, matches.nodes[0], matches)


register_kernels(DTYPE, find, read)
