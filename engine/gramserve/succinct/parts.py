"""Dividing hashed keys into parts by their top bits, so that each part is built on its own.

Parts ascend with the signed key, so a sorted column of keys is already divided.
"""

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.workspace import Column
from gramserve.runtime.jit import inline

_POSITION_BITS = 40
"""How many of a key's top bits are used. There may be up to 2^23 parts."""


class PlacementError(Exception):
    """The keys are not distinct, or not random enough. Hash them again with another seed."""


@inline
def _position(key: int, parts: int) -> int:
    """Scale a key to a fixed-point number from 0 up to `parts`."""
    return ((key >> (64 - _POSITION_BITS)) + (1 << (_POSITION_BITS - 1))) * parts


@inline
def part_of(key: int, parts: int) -> int:
    return _position(key, parts) >> _POSITION_BITS


@inline
def within_part(key: int, parts: int) -> int:
    """How far into its part's range a key is, from 0 up to 2^31."""
    return (_position(key, parts) >> (_POSITION_BITS - 31)) & ((1 << 31) - 1)


def part_bounds(keys: Column, parts: int) -> Ints:
    """Return the index of each part's first key, and the number of keys."""
    tops = -((-np.arange(parts) << _POSITION_BITS) // parts) - (1 << (_POSITION_BITS - 1))
    return np.append(np.searchsorted(keys.array, tops << (64 - _POSITION_BITS)), len(keys))
