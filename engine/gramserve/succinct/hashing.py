"""64-bit hashes of integers and of byte strings, and the part and shard that a hash chooses.

All of these are part of the file format.
"""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import as_int, high_product, load, shift_right, times

# Odd multipliers, as signed integers: the golden ratio, and the two of SplitMix64.
GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)
MIX_1 = 0xBF58476D1CE4E5B9 - (1 << 64)
MIX_2 = 0x94D049BB133111EB - (1 << 64)
POSITION_BITS = 40
"""How many of a key's top bits choose its part. There may be up to 2^23 parts."""
_WITHIN_BITS = 31
_SHARD_SEED = 0x5348415244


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
    """Hash `data[start:end]`, 8 bytes at a time. The array must go on for 7 bytes past `end`."""
    state = times(end - start, GOLDEN)
    while start < end:
        state ^= load_up_to(data, start, end - start)
        state = times(state, MIX_1) ^ high_product(state, MIX_1)
        start += 8
    return times(state, MIX_2)


@inline
def _position(key: int, parts: int) -> int:
    """Scale a key to a fixed-point number from 0 up to `parts`."""
    return ((key >> (64 - POSITION_BITS)) + (1 << (POSITION_BITS - 1))) * parts


@inline
def part_of(key: int, parts: int) -> int:
    """Choose one of `parts` parts by the top bits of a key. Parts ascend with the signed key."""
    return _position(key, parts) >> POSITION_BITS


@inline
def within_part(key: int, parts: int) -> int:
    """How far into its part's range a key is, from 0 up to 2^31."""
    return (_position(key, parts) >> (POSITION_BITS - _WITHIN_BITS)) & ((1 << _WITHIN_BITS) - 1)


@inline
def shard_of(before: int, last: int, shards: int) -> int:
    """Choose an n-gram's shard by the ids of its last two words.

    All the n-grams that end at a position are then in one shard: the longest match there, and every
    context that the next position can have.
    """
    return high_product(extend(as_int(before), as_int(last), _SHARD_SEED), shards)
