"""Many binary searches advanced together, so that their cache misses overlap."""

import numpy as np

from gramserve.arrays import Bytes, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import bit_length, shift_right, times
from gramserve.succinct.packed import MAX_BITS, Packed, fetch_start, read, read_within

SCRATCH_ROWS = 5
_BLOCK = 512
_MAX_STEPS = 64
_FEW = 48
_NEAR = 8
"""After a step this short, the next key is likely to be in the same cache line."""


@inline
def _steps(size: int) -> int:
    """How many steps a binary search of `size` keys takes."""
    return bit_length(max(size, 1) - 1)


@inline
def narrow(
    memory: Bytes, keys: Packed, count: int, wanted: Ints, lows: Ints, sizes: Ints, scratch: Ints
) -> None:
    """Move each `lows[i]` to the last of the `sizes[i]` keys from it that is not over `wanted[i]`.

    Each range must lie in the array, and its keys ascend. A search's first step leaves it a range
    whose size is a power of two. The searches are sorted, the longest first, so that each round is
    one tight loop over those under way, all with the same stride. `scratch` has `SCRATCH_ROWS` rows
    of over 64.
    """
    ends = scratch[0]  # for each number of steps, where its searches end in the sorted list
    origins = scratch[1]  # for each sorted search: its index among those given,
    positions = scratch[2]  # the low end of its range,
    targets = scratch[3]  # the key that it wants,
    jumps = scratch[4]  # and the length of its first step
    if count <= _FEW:
        _narrow_few(memory, keys, count, wanted, lows, sizes)
        return
    # Sort the searches by their number of steps, with a counting sort.
    for steps in range(_MAX_STEPS + 1):
        ends[steps] = 0
    most = 0
    for i in range(count):
        fetch_start(memory, keys, lows[i] + sizes[i] - ((1 << _steps(sizes[i])) >> 1))
        ends[_steps(sizes[i])] += 1
        most = max(most, _steps(sizes[i]))
    longer = 0
    for steps in range(most, -1, -1):
        ends[steps], longer = longer, longer + ends[steps]
    for i in range(count):
        steps = _steps(sizes[i])
        turn = ends[steps]
        jump = sizes[i] - ((1 << steps) >> 1)
        ends[steps] = turn + 1
        low, target = lows[i], wanted[i]
        origins[turn] = i
        positions[turn] = low
        targets[turn] = target
        jumps[turn] = jump
    # Each round advances the searches under way, and starts those that have just enough steps left.
    under_way = 0
    for steps in range(most, 0, -1):
        half = 1 << (steps - 1)
        for turn in range(under_way):
            positions[turn] = _step(memory, keys, positions[turn], half, targets[turn])
        for turn in range(under_way, ends[steps]):
            positions[turn] = _step(memory, keys, positions[turn], jumps[turn], targets[turn])
        under_way = ends[steps]
        for turn in range(under_way if half > _NEAR else 0):
            fetch_start(memory, keys, positions[turn] + (half >> 1))
    for turn in range(under_way):
        lows[origins[turn]] = positions[turn]


@inline
def _narrow_few(
    memory: Bytes, keys: Packed, count: int, wanted: Ints, lows: Ints, sizes: Ints
) -> None:
    """One sentence's searches are too few to sort. Run each through, fetching both ways ahead."""
    for i in range(count):
        for quarter in range(1, 4):
            fetch_start(memory, keys, lows[i] + (quarter * sizes[i] >> 2))
    for i in range(count):
        low, size = lows[i], sizes[i]
        while size > 1:
            half = size >> 1
            fetch_start(memory, keys, low + (half >> 1))
            fetch_start(memory, keys, low + half + (half >> 1))
            low += half if read(memory, keys, low + half) <= wanted[i] else 0
            size -= half
        lows[i] = low


@inline
def _step(memory: Bytes, keys: Packed, low: int, jump: int, wanted: int) -> int:
    """Return `low + jump` if the key there is not over `wanted`, and else `low`. It is one load."""
    # Which way a search goes cannot be predicted. This takes the sign of a difference, because the
    # compiler turns a comparison into a branch even when it is written as arithmetic.
    not_over = shift_right(read_within(memory, keys, low + jump) - wanted - 1, 63)
    return low + times(jump, not_over)


def find_in_ranges(keys: Ints, starts: Ints, ends: Ints, wanted: Ints) -> Ints:
    """Return where each wanted key is within `keys[starts[i]:ends[i]]`, or -1.

    There is at least one key, and all are from 0 up to 2^56.
    """
    places, sizes = starts.copy(), ends - starts
    _narrow_all(frozen(keys).view(np.uint8), 0, 64, MAX_BITS, frozen(wanted), places, sizes)
    places[(sizes == 0) | (keys.take(places, mode="clip") != wanted)] = -1
    return places


def last_not_over(memory: Bytes, keys: Packed, size: int, wanted: Ints) -> Ints:
    """For each wanted value, return the last of `size` ascending keys that is not over it."""
    places = np.zeros(len(wanted), np.int64)
    _narrow_all(frozen(memory), *keys, frozen(wanted), places, np.full(len(wanted), size))
    return places


@kernel
def _narrow_all(
    memory: Bytes, start: int, stride: int, bits: int, wanted: Ints, lows: Ints, sizes: Ints
) -> None:
    """Run `narrow` on any number of searches, a block at a time, in a `Packed` field of keys."""
    keys = Packed(start, stride, bits)
    scratch = np.empty((SCRATCH_ROWS, _BLOCK + 1), np.int64)
    for first in range(0, len(wanted), _BLOCK):
        count = min(_BLOCK, len(wanted) - first)
        narrow(memory, keys, count, wanted[first:], lows[first:], sizes[first:], scratch)


def floor_indices(keys: Ints, wanted: Ints) -> Ints:
    """Like `last_not_over`, for any integers, among keys few enough to stay in the cache."""
    places = np.zeros(len(wanted), np.int64)
    _floor_indices(frozen(keys), frozen(wanted), places)
    return places


@kernel
def _floor_indices(keys: Ints, wanted: Ints, places: Ints) -> None:
    """Set each of `places`, which start at 0, to the last of `keys` not over its `wanted`.

    The binary searches of a block advance together, so that their loads overlap.
    """
    for first in range(0, len(wanted), _BLOCK):
        block = places[first : first + _BLOCK]
        targets = wanted[first:]
        size = len(keys)
        while size > 1:
            half = size >> 1
            for i in range(len(block)):
                block[i] += half if keys[block[i] + half] <= targets[i] else 0
            size -= half
