"""Many binary searches advanced together, so that their cache misses overlap."""

import numpy as np

from gramserve.arrays import Bytes, Ints, frozen
from gramserve.jit import inline, kernel
from gramserve.succinct.packed import MAX_BITS, Packed, fetch, read

_BLOCK = 256


@inline
def narrow(
    memory: Bytes, keys: Packed, count: int, wanted: Ints, lows: Ints, sizes: Ints, active: Ints
) -> None:
    """Move each `lows[i]` to the last of the `sizes[i]` keys from it that is not over `wanted[i]`.

    The keys of each range ascend. `sizes` is used up, but stays 0 for an empty range and
    only there. `active` is scratch.
    """
    remaining = 0
    for i in range(count):
        fetch(memory, keys, lows[i] + (sizes[i] >> 1))
        active[remaining] = i
        remaining += sizes[i] > 1
    while remaining:
        searching, remaining = remaining, 0
        for turn in range(searching):
            i = active[turn]
            half = sizes[i] >> 1
            # Masks, not branches: which way a search goes cannot be predicted.
            go_right = (read(memory, keys, lows[i] + half) - wanted[i] - 1) >> 63
            low = lows[i] + (half & go_right)
            size = half + (sizes[i] & 1 & go_right)
            fetch(memory, keys, low + (size >> 1))
            lows[i], sizes[i] = low, size
            active[remaining] = i
            remaining += size > 1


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
    keys = Packed(start, stride, bits)
    active = np.empty(_BLOCK + 1, np.int64)
    for first in range(0, len(wanted), _BLOCK):
        count = min(_BLOCK, len(wanted) - first)
        narrow(memory, keys, count, wanted[first:], lows[first:], sizes[first:], active)
