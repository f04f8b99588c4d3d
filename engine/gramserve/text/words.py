"""Splitting text into words at spaces, tabs, carriage returns and line feeds, and nowhere else."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import OVERRUN, VECTOR_BYTES, append_ones, blank_mask
from gramserve.text.batch import Text


class Words(NamedTuple):
    """Word w is `data[edges[w, 0]:edges[w, 1]]`. Item i has words `offsets[i]:offsets[i + 1]`."""

    data: Bytes
    edges: Ints
    offsets: Ints

    def word(self, index: int) -> bytes:
        return self.data[self.edges[index, 0] : self.edges[index, 1]].tobytes()


def split(text: Text) -> Words:
    items = len(text.offsets) - 1
    edges = np.empty(((text.offsets.item(items) + items + OVERRUN) // 2 + 1, 2), np.int64)
    offsets = np.zeros(items + 1, np.int64)
    _split(text.data, text.offsets, edges.ravel(), offsets)
    return Words(text.data, edges[: offsets.item(items)], offsets)


@inline
def find_edges(data: Bytes, start: int, end: int, edges: Ints, count: int) -> int:
    """Append the start and end of each word of `data[start:end]`, and return the new count.

    `edges` holds `count` offsets so far. The text is tested 64 bytes at a time, and an edge is
    wherever a blank and another byte meet.
    """
    after_blank = 1
    for position in range(start, end, VECTOR_BYTES):
        blanks = blank_mask(data, position)
        if end - position < VECTOR_BYTES:
            blanks |= -1 << (end - position)
        changes = blanks ^ (blanks << 1 | after_blank)
        count = append_ones(changes, position, edges, count)
        after_blank = (blanks >> 63) & 1
    edges[count] = end  # which counts only if a word is still open
    return count + 1 - after_blank


@kernel
def _split(data: Bytes, text_offsets: Ints, edges: Ints, offsets: Ints) -> None:
    """Fill in the `edges` and `offsets` of `Words` from a `Text`'s two arrays, in one pass."""
    count = 0
    for item in range(len(text_offsets) - 1):
        count = find_edges(data, text_offsets[item], text_offsets[item + 1], edges, count)
        offsets[item + 1] = count >> 1
