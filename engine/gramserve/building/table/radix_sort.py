"""A stable radix sort of 64-bit keys. It is three to four times as fast as `numpy.argsort`."""

import numpy as np

from gramserve.arrays import Ids, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import bit_length, shift_right, subtract

_FIRST_BITS = 8
"""The fan-out while a range is larger than the cache: each bucket is a stream of writes."""
_MOST_BITS = 12
_CACHED = 1 << 16
_FEW = 24


def sort_with_order(keys: Ints) -> tuple[Ints, Ids]:
    """Return the keys in ascending order, and where each came from. There are under 2^32."""
    ordered, order = np.empty(len(keys), np.int64), np.empty(len(keys), np.uint32)
    if len(keys):
        given = frozen(keys.astype(np.int64, copy=False))
        _sort(given, ordered, order, np.empty_like(ordered), np.empty_like(order))
    return ordered, order


@inline
def _insertion_sort(keys: Ints, order: Ids) -> None:
    """Sort `keys`, and `order` with them. It takes linear time if each is near its place."""
    for i in range(1, len(keys)):
        key, origin = keys[i], order[i]
        position = i
        while position > 0 and keys[position - 1] > key:
            keys[position], order[position] = keys[position - 1], order[position - 1]
            position -= 1
        keys[position], order[position] = key, origin


@inline
def _distribute(keys: Ints, order: Ids, to_keys: Ints, to_order: Ids, ends: Ids) -> int:
    """Copy keys in order of the top bits of the span that they cover, and set the buckets' ends.

    An empty `order` stands for 0, 1, 2... Return the number of buckets that may need more sorting,
    or -1 if the keys are all equal and were left where they are. It reads the keys three times.
    """
    low = high = keys[0]
    for i in range(len(keys)):
        low, high = min(low, keys[i]), max(high, keys[i])
    if low == high and len(order):
        return -1
    bits = _FIRST_BITS if len(keys) > _CACHED else min(bit_length(len(keys)), _MOST_BITS)
    shift = max(bit_length(subtract(high, low)) - bits, 0)
    buckets = shift_right(subtract(high, low), shift) + 1
    for bucket in range(buckets):
        ends[bucket] = 0
    for i in range(len(keys)):
        ends[shift_right(subtract(keys[i], low), shift)] += 1
    total = 0
    for bucket in range(buckets):
        ends[bucket], total = total, total + ends[bucket]
    for i in range(len(keys)):
        bucket = shift_right(subtract(keys[i], low), shift)
        position = ends[bucket]
        key, origin = keys[i], order[i] if len(order) else i
        to_keys[position] = key
        to_order[position] = origin
        ends[bucket] = position + 1
    return buckets if shift else 0


@kernel
def _sort(given: Ints, keys: Ints, order: Ids, spare_keys: Ints, spare_order: Ids) -> None:
    """Sort `given` into `keys`, and set `order` to the index that each key had.

    The two spare arrays are scratch. Keys are distributed until no bucket has more than a few, and
    then one pass of insertion sort finishes them all.
    """
    ends = np.empty(1 << _MOST_BITS, np.uint32)
    waiting = np.empty((len(keys) // _FEW + 1, 2), np.int64)  # a stack of ranges still to sort
    buckets = _distribute(given, order[:0], keys, order, ends)
    first = height = 0
    while True:
        start = first
        for bucket in range(buckets):
            if first + ends[bucket] - start > _FEW:
                waiting[height, 0], waiting[height, 1] = start, first + ends[bucket]
                height += 1
            start = first + ends[bucket]
        if height == 0:
            break
        height -= 1
        first, end = waiting[height, 0], waiting[height, 1]
        buckets = _distribute(keys[first:end], order[first:end], spare_keys, spare_order, ends)
        size = end - first if buckets >= 0 else 0
        for i in range(size):
            keys[first + i] = spare_keys[i]
        for i in range(size):
            order[first + i] = spare_order[i]
    _insertion_sort(keys, order)
