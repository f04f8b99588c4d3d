"""64-bit hashes of integers and of byte strings. They are part of the file format."""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import high_product, load, shift_right, times

# Odd multipliers, as signed integers: the golden ratio, and the two of SplitMix64.
GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)
MIX_1 = 0xBF58476D1CE4E5B9 - (1 << 64)
MIX_2 = 0x94D049BB133111EB - (1 << 64)


@inline
def mix(value: int) -> int:
    """Spread every bit of a value over all 64. No two values give the same result."""
    value = times(value ^ shift_right(value, 32), MIX_1)
    value = times(value ^ shift_right(value, 29), MIX_2)
    return value ^ shift_right(value, 32)


@inline
def extend(state: int, item: int, seed: int) -> int:
    """Hash a sequence from the hash of all but its last item, and that item."""
    return mix(times(state ^ seed, GOLDEN) ^ item)


@inline
def load_up_to(data: Bytes, start: int, length: int) -> int:
    """The first `length` bytes at `start`, or the first 8 if there are more; `length` is over 0."""
    return load(data, start) & shift_right(-1, 8 * max(8 - length, 0))


@inline
def hash_bytes(data: Bytes, start: int, end: int) -> int:
    """Hash `data[start:end]`. The array must go on for 7 bytes past `end`."""
    state = times(end - start, GOLDEN)
    while start < end:
        state ^= load_up_to(data, start, end - start)
        state = times(state, MIX_1) ^ high_product(state, MIX_1)
        start += 8
    return times(state, MIX_2)
