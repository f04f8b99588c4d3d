"""Many binary searches advanced together, so that their cache misses overlap."""

import numpy as np

from gramserve.arrays import Bytes, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import bit_length, load_within, one_if, prefetch, shift_right
from gramserve.succinct.packed import MAX_BITS, Packed, byte_of, extract, fetch_start, read

SCRATCH_ROWS = 6
_BLOCK = 512
_MAX_STEPS = 64
_FEW = 48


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
    whose size is a power of two. The searches are sorted, the longest first, so that those under
    way in a round are adjacent and have the same next step. A round is a loop of loads, whose
    cache misses overlap, and a loop of arithmetic, which is vectorised. `scratch` has
    `SCRATCH_ROWS` rows, each longer than `count` and than 65.
    """
    if count <= _FEW:
        _narrow_few(memory, keys, count, wanted, lows, sizes)
        return
    ends = scratch[0]  # for each number of steps, where its searches end in the sorted list
    turns = scratch[1]  # for each search, its index in that list
    targets = scratch[2]  # for each sorted search: the key that it wants,
    probes = scratch[3]  # the row that it looks at next,
    jumps = scratch[4]  # how far that is from the low end of its range,
    loads = scratch[5]  # and the row's byte offset, or what has been loaded from there
    most = _sort_by_steps(count, sizes, ends, turns, loads)
    for i in range(count):
        turn, low, size, target = turns[i], lows[i], sizes[i], wanted[i]
        left_after_jump = 1 << max(_steps(size) - 1, 0)
        jump = max(size - left_after_jump, 0)
        probe = low + jump
        byte = byte_of(keys, probe)
        # This loop has time to spare for the misses, and the rounds have none.
        prefetch(memory, byte)
        fetch_start(memory, keys, low + (size >> 2))
        fetch_start(memory, keys, low + size - 1)
        targets[turn] = target
        probes[turn] = probe
        jumps[turn] = jump
        loads[turn] = byte
    for steps in range(most, 0, -1):
        next_jump = (1 << steps) >> 2
        for turn in range(ends[steps]):
            loads[turn] = load_within(memory, loads[turn])
        for turn in range(ends[steps]):
            key = extract(keys, probes[turn], loads[turn])
            # With a choice between two rows, the compiler would use a masked store, which is slow.
            all_if_over = -shift_right(targets[turn] - key, 63)
            low = probes[turn] - (jumps[turn] & all_if_over)
            probes[turn] = low + next_jump
            jumps[turn] = next_jump
            loads[turn] = byte_of(keys, low + next_jump)
    for i in range(count):
        lows[i] = probes[turns[i]]


@inline
def _sort_by_steps(count: int, sizes: Ints, ends: Ints, turns: Ints, steps_of: Ints) -> int:
    """Set `ends` and `turns` as `narrow` has them, by a counting sort. Return the most steps."""
    for steps in range(_MAX_STEPS + 2):
        ends[steps] = 0
    for i in range(count):
        steps_of[i] = _steps(sizes[i])
    for i in range(count):
        turns[i] = ends[steps_of[i]]
        ends[steps_of[i]] += 1
    most = 0
    for steps in range(_MAX_STEPS, -1, -1):
        most += one_if(ends[steps + 1] > 0)
        ends[steps] += ends[steps + 1]
    for i in range(count):
        turns[i] += ends[steps_of[i] + 1]
    return most


@inline
def _narrow_few(
    memory: Bytes, keys: Packed, count: int, wanted: Ints, lows: Ints, sizes: Ints
) -> None:
    """Do `narrow` for searches too few to sort: run each to its end, prefetching both ways."""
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
    """For each wanted integer, return the index of the last of ascending `keys` not over it.

    It is for keys that are few enough to stay in the cache.
    """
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
