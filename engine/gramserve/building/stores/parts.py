"""Dividing a sorted column of keys into the parts that `succinct.hashing.part_of` assigns."""

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.workspace import Column
from gramserve.succinct.hashing import POSITION_BITS


class PlacementError(Exception):
    """The keys are not distinct, or not random enough. Hash them again with another seed."""


def part_bounds(keys: Column, parts: int) -> Ints:
    """Return the index of each part's first key, and the number of keys."""
    tops = -((-np.arange(parts) << POSITION_BITS) // parts) - (1 << (POSITION_BITS - 1))
    return np.append(np.searchsorted(keys.array, tops << (64 - POSITION_BITS)), len(keys))
