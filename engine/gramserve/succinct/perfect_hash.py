"""A minimal perfect hash function over 64-bit hashes: how it is laid out and evaluated.

It is hash and displace (Belazzougui, Botelho and Dietzfelbinger, 2009) in the form of PtrHash
(Groot Koerkamp, 2025). A key's top bits choose a part and, within the part, a bucket. The bucket's
one-byte pilot is mixed into the key to choose a slot. A part has 1% more slots than keys, and the
slots past its last key are remapped into the holes. Its bytes are three arrays:

    parts   8 bytes each, and one more: the number of keys before the part; a salt in the top byte
    remap   2 bytes for each spare slot of each part
    pilots  1 byte for each bucket of each part

A key that was not in the set gets some slot too. Parts and buckets ascend with the signed key.
"""

from typing import NamedTuple

from gramserve.arrays import Bytes, Ints
from gramserve.jit import inline
from gramserve.succinct.hashing import GOLDEN, MIX_1
from gramserve.succinct.intrinsics import high_product, load, prefetch, shift_right, times
from gramserve.succinct.packed import Packed, fetch

KEYS_PER_PART = 1 << 15
"""On average. A part is built inside the cache, and its slots fit 16 bits."""
KEYS_PER_BUCKET = 3.5
SALT_SHIFT = 56
_SIGN = -(1 << 63)
_FIRST_KEY = (1 << SALT_SHIFT) - 1


class PerfectHash(NamedTuple):
    """Where a function starts in memory, its parts, and the buckets and spare slots of each."""

    start: int
    parts: int
    buckets: int
    spare: int


def shape_for(keys: int) -> PerfectHash:
    parts = max(1, -(-keys // KEYS_PER_PART))
    per_part = keys // parts
    return PerfectHash(0, parts, int(per_part / KEYS_PER_BUCKET) + 8, per_part // 100 + 8)


def size_of(function: PerfectHash) -> int:
    """The bytes that a function takes."""
    return 8 + function.parts * (8 + 2 * function.spare + function.buckets)


@inline
def part_of(key: int, parts: int) -> int:
    return high_product(key ^ _SIGN, parts)


@inline
def bucket_of(key: int, parts: int, buckets: int) -> int:
    """Choose a bucket of the key's part by the curve (x^2 + x^3) / 2, with a little of x.

    The first buckets are large and are placed while the part is empty. The last hold one key
    each, which is easy to place when it is nearly full.
    """
    x = shift_right(times(key ^ _SIGN, parts), 33)
    square = (x * x) >> 31
    curve = (square * (x + (1 << 31))) >> 32
    return ((curve - (curve >> 8) + (x >> 8)) * buckets) >> 31


@inline
def displace(key: int, pilot: int, salt: int, slots: int) -> int:
    return high_product(times(key ^ times(pilot | salt << 8, GOLDEN), MIX_1), slots)


@inline
def find_slots(
    memory: Bytes, function: PerfectHash, count: int, keys: Ints, slots: Ints, records: Packed
) -> None:
    """Set `slots[i]` to the slot of `keys[i]`, and prefetch that slot of `records`."""
    start, parts, buckets, spare = function
    remap = start + 8 * (parts + 1)
    pilots = remap + 2 * parts * spare
    for i in range(count):
        slots[i] = pilots + part_of(keys[i], parts) * buckets + bucket_of(keys[i], parts, buckets)
        prefetch(memory, slots[i])
    for i in range(count):
        part = part_of(keys[i], parts)
        entry = load(memory, start + 8 * part)
        first = entry & _FIRST_KEY
        size = (load(memory, start + 8 * part + 8) & _FIRST_KEY) - first
        pilot = load(memory, slots[i]) & 0xFF
        slot = displace(keys[i], pilot, shift_right(entry, SALT_SHIFT), size + spare)
        if slot >= size:
            slot = load(memory, remap + 2 * (part * spare + slot - size)) & 0xFFFF
        slots[i] = first + slot
        fetch(memory, records, first + slot)
