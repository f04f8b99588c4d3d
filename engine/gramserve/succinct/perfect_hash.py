"""A minimal perfect hash function over 64-bit hashes: how it is laid out and evaluated.

It is hash and displace (Belazzougui, Botelho and Dietzfelbinger, 2009) in the form of PtrHash
(Groot Koerkamp, 2025). A key's top bits choose a part and, within the part, a bucket. The bucket's
one-byte pilot is mixed into the key to choose a slot. A part has 1% more slots than keys, and the
slots past its last key are remapped into the holes. Its bytes are three arrays:

    parts   8 bytes each: the part's keys (16 bits), a salt (8), and the keys before it (40)
    remap   2 bytes for each spare slot of each part
    pilots  1 byte for each bucket of each part

A key that was not in the set gets some slot too. Parts and buckets ascend with the signed key.
"""

from typing import NamedTuple

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline
from gramserve.succinct.hashing import GOLDEN, MIX_1, part_of, within_part
from gramserve.succinct.intrinsics import load, prefetch, shift_right, times
from gramserve.succinct.packed import Packed, fetch

KEYS_PER_PART = 1 << 15
"""On average. A part is built inside the cache, and its slots fit 16 bits."""
KEYS_PER_BUCKET = {"fast": 3.5, "compact": 3.96}
"""The settings. They take 2.45 and 2.19 bits per key, and are equally fast to evaluate."""
SALT_SHIFT, FIRST_SHIFT = 16, 24


class PerfectHash(NamedTuple):
    """Where a function starts in memory, its parts, and the buckets and spare slots of each."""

    start: int
    parts: int
    buckets: int
    spare: int


def shape_for(keys: int, setting: str) -> PerfectHash:
    parts = max(1, -(-keys // KEYS_PER_PART))
    per_part = keys // parts
    return PerfectHash(0, parts, int(per_part / KEYS_PER_BUCKET[setting]) + 8, per_part // 100 + 8)


def size_of(function: PerfectHash) -> int:
    """The bytes that a function takes."""
    return function.parts * (8 + 2 * function.spare + function.buckets)


@inline
def bucket_of(key: int, parts: int, buckets: int) -> int:
    """Choose a bucket of the key's part by the curve (x^2 + x^3) / 2, with a little of x.

    The first buckets are large and are placed while the part is empty. The last hold one key
    each, which is easy to place when it is nearly full.
    """
    x = within_part(key, parts)
    square = (x * x) >> 31
    curve = (square * (x + (1 << 31))) >> 32
    return ((curve - (curve >> 8) + (x >> 8)) * buckets) >> 31


@inline
def displace(key: int, pilot: int, salt: int, slots: int) -> int:
    """Choose a key's slot among `slots`, given its bucket's pilot and its part's salt times 256."""
    return (shift_right(times(key ^ times(pilot | salt, GOLDEN), MIX_1), 32) * slots) >> 32


@inline
def pilot_of(function: PerfectHash, key: int) -> int:
    """The offset in memory of a key's pilot."""
    start, parts, buckets, spare = function
    pilots = start + 8 * parts + 2 * parts * spare
    return pilots + part_of(key, parts) * buckets + bucket_of(key, parts, buckets)


@inline
def find_slots(
    memory: Bytes, function: PerfectHash, count: int, keys: Ints, scratch: Ints, records: Packed
) -> None:
    """Set `scratch[0, i]` to the slot of `keys[i]`, and prefetch its record. Row 1 is used too.

    Arithmetic has loops of its own, which are vectorised. So have loads, so that many overlap.
    """
    start, parts, _, spare = function
    remap = start + 8 * parts
    slots, entries = scratch[0], scratch[1]
    for i in range(count):
        slots[i] = pilot_of(function, keys[i])
    for i in range(count):
        prefetch(memory, slots[i])
        entries[i] = load(memory, start + 8 * part_of(keys[i], parts))
    for i in range(count):
        slots[i] = load(memory, slots[i]) & 0xFF
    for i in range(count):
        size, salt = entries[i] & 0xFFFF, (entries[i] >> (SALT_SHIFT - 8)) & 0xFF00
        slots[i] = displace(keys[i], slots[i], salt, size + spare)
    for i in range(count):
        slot, size = slots[i], entries[i] & 0xFFFF
        if slot >= size:
            overflow = part_of(keys[i], parts) * spare + slot - size
            slot = load(memory, remap + 2 * overflow) & 0xFFFF
        slot = slots[i] = shift_right(entries[i], FIRST_SHIFT) + slot
        # Zen 3 seems to drop some prefetches, and a second pass of them gains 8% there. That is
        # extra work for a processor that keeps them, so there is only this one.
        fetch(memory, records, slot)
