"""Turning bit masks into lists of positions."""

from gramserve.arrays import Ints
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import count_ones, trailing_zeros, without_lowest_one

OVERRUN = 8
"""How many entries past its result `append_ones` may write."""


@inline
def append_ones(mask: int, base: int, positions: Ints, count: int) -> int:
    """Append `base` plus the index of each set bit to a list of `count`. Return the new count."""
    filled = count + count_ones(mask)
    while count < filled:  # in eights, which makes the loop's length easier to predict
        for step in range(OVERRUN):
            positions[count + step] = base + trailing_zeros(mask)
            mask = without_lowest_one(mask)
        count += OVERRUN
    return filled
