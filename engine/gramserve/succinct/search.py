"""Many binary searches advanced together, so that their cache misses overlap."""

import numpy as np

from gramserve.arrays import Bytes, Ids, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import bit_length, load_within, one_if, prefetch, shift_right
from gramserve.succinct.packed import Packed, byte_of, extract, fetch_start, read

SCRATCH_ROWS = 6
_BLOCK = 512
_MAX_STEPS = 64
_FEW = 48
_NEAR_STEPS = 2
"""A search's last steps stay in the cache lines that it has, and are not worth a prefetch."""
_NEAR_KEYS = 32
"""A range of so few keys is about two cache lines."""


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
    way in a round are adjacent and have the same next step. A round is a loop of prefetches,
    one of loads, and one of arithmetic, which is vectorised. `scratch` has `SCRATCH_ROWS` rows,
    each longer than `count` and than 65.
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
        targets[turn] = target
        probes[turn] = low
        jumps[turn] = size
    for turn in range(count):
        size = jumps[turn]
        left_after_jump = 1 << max(_steps(size) - 1, 0)
        jump = max(size - left_after_jump, 0)
        probes[turn] += jump
        jumps[turn] = jump
        loads[turn] = byte_of(keys, probes[turn])
    for steps in range(most, 0, -1):
        next_jump = (1 << steps) >> 2
        if steps > _NEAR_STEPS:
            for turn in range(ends[steps]):
                prefetch(memory, loads[turn])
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
    """Do `narrow` for searches too few to sort: run each to its end, fetching two steps ahead."""
    for i in range(count):
        for eighth in range(1, 8):
            fetch_start(memory, keys, lows[i] + (eighth * sizes[i] >> 3))
    for i in range(count):
        low, size = lows[i], sizes[i]
        while size > 1:
            half = size >> 1
            if size > _NEAR_KEYS:
                for eighth in range(1, 8, 2):
                    fetch_start(memory, keys, low + (eighth * size >> 3))
            low += half if read(memory, keys, low + half) <= wanted[i] else 0
            size -= half
        lows[i] = low


def find_in_groups(keys: Ids, starts: Ints, groups: Ints, wanted: Ints) -> Ints:
    """Return where each wanted key is among those of its group, or -1.

    Group g is `keys[starts[g]:starts[g + 1]]`, and group -1 is empty. `keys` ends with two spare
    entries, for wide loads.
    """
    places = np.empty(len(wanted), np.int64)
    _find_in_groups(
        frozen(keys).view(np.uint8), frozen(starts), frozen(groups), frozen(wanted), places
    )
    return places


@kernel
def _find_in_groups(memory: Bytes, starts: Ints, groups: Ints, wanted: Ints, places: Ints) -> None:
    """Fill `places` as `find_in_groups` says, a block at a time. `memory` is the 32-bit keys."""
    keys = Packed(0, 32, 32)
    scratch, sizes = np.empty((SCRATCH_ROWS, _BLOCK + 1), np.int64), np.empty(_BLOCK, np.int64)
    for first in range(0, len(wanted), _BLOCK):
        count = min(_BLOCK, len(wanted) - first)
        lows, targets = places[first:], wanted[first:]
        for i in range(count):
            prefetch(starts, 8 * groups[first + i])
        for i in range(count):
            group = groups[first + i]
            lows[i] = starts[max(group, 0)]
            sizes[i] = starts[group + 1] - lows[i]
        narrow(memory, keys, count, targets, lows, sizes, scratch)
        for i in range(count):
            found = (sizes[i] > 0) & (read(memory, keys, lows[i]) == targets[i])
            lows[i] = lows[i] if found else -1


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
