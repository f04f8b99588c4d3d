"""KenLM's ascending arrays of unsigned 64-bit integers: word hashes, and pointers' high bits."""

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import load

_TOP_BIT = -1 << 63


@inline
def entry_at(memory: Bytes, start: int, index: int) -> int:
    """An entry of the array at the offset `start`."""
    return load(memory, start + 8 * index)


@inline
def is_below(first: int, second: int) -> bool:
    """Whether `first` is below `second` as unsigned numbers, by flipping their top bits."""
    return first ^ _TOP_BIT < second ^ _TOP_BIT


@inline
def search_together(
    memory: Bytes, start: int, size: int, count: int, wanted: Ints, places: Ints, scratch: Ints
) -> None:
    """Set each of `count` `places` to the last of `size` entries not above `wanted`, or to 0.

    The binary searches advance together, and each costs a load a step.
    """
    for i in range(count):
        places[i] = 0
    while size > 1:
        half = size >> 1
        for i in range(count):
            scratch[i] = entry_at(memory, start, places[i] + half)
        for i in range(count):  # apart from the loads, this is vectorised and does not branch
            places[i] += 0 if is_below(wanted[i], scratch[i]) else half
        size -= half
