"""KenLM's hash tables: entries that start with a 64-bit key, found by linear probing.

A key's first slot is its remainder by the number of buckets. A key of 0 marks a free slot.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.kenlm.header import Cursor, Header
from gramserve.succinct.intrinsics import high_product, load, one_if, prefetch, subtract, times

KEY_BYTES = 8
FREE = 0
ABSENT = -1
SCRATCH_ROWS = 2

_BLOCK = 512
_CACHE_LINE = 64
_LEAST_WINDOW = 1 << 18


class HashTable(NamedTuple):
    start: int
    """The table's offset in the file."""
    entry_bytes: int
    buckets: int
    reciprocal: int
    """2^64 - 1 over `buckets`, which gives a remainder without a division."""

    def keys(self, memory: Bytes) -> Ints:
        """A view of the key in each slot."""
        return np.ndarray(self.buckets, np.int64, memory.data, self.start, (self.entry_bytes,))


def take_table(
    cursor: Cursor, header: Header, part: str, count: int, entry_bytes: int
) -> HashTable:
    """Take the file's next part as a table of `count` entries."""
    buckets = header.buckets(count)
    start = cursor.take(part, buckets * entry_bytes)
    reciprocal = np.uint64(((1 << 64) - 1) // buckets).astype(np.int64)
    table = HashTable(start, entry_bytes, buckets, int(reciprocal))
    # A search ends at a free slot. The chance of none in a window this long is below e^-32.
    free_share = 1 - count / buckets
    window = min(max(_LEAST_WINDOW, int(64 / free_share**2)), buckets)
    if not _has_free_slots(cursor.memory, table, window):
        raise cursor.corrupt(f"the hash table of its {part} is full")
    return table


@kernel
def _has_free_slots(memory: Bytes, table: HashTable, window: int) -> bool:
    """Whether each whole window of slots has a free one. In a sound table that is a few loads."""
    for first in range(0, table.buckets - window + 1, window):
        slot = first
        while load(memory, table.start + slot * table.entry_bytes) != FREE:
            slot += 1
            if slot == first + window:
                return False
    return True


@inline
def _first_slot(table: HashTable, key: int) -> int:
    """The slot at which a key's search starts: its unsigned remainder by the number of buckets.

    The quotient from the reciprocal is right, or one short.
    """
    quotient = high_product(key, table.reciprocal)
    remainder = subtract(key, times(quotient, table.buckets))
    return remainder - table.buckets if remainder >= table.buckets else remainder


@inline
def find_entries(
    memory: Bytes, table: HashTable, count: int, keys: Ints, entries: Ints, scratch: Ints
) -> None:
    """Set each of `count` `entries` to the offset in the file of a key's entry, or to `ABSENT`.

    A key costs a cache miss or two, and they overlap. The searches take one step each in every
    round, with no branch on what they find, which cannot be predicted.
    """
    unfinished = scratch[0]
    offsets = scratch[1]
    end = table.start + table.buckets * table.entry_bytes
    for i in range(count):
        unfinished[i] = i
        offsets[i] = table.start + _first_slot(table, keys[i]) * table.entry_bytes
    for i in range(count):
        prefetch(memory, offsets[i])
        prefetch(memory, offsets[i] + _CACHE_LINE - table.entry_bytes)
    for _ in range(table.buckets):
        left = 0
        for turn in range(count):
            i = unfinished[turn]
            offset = offsets[turn]
            stored = load(memory, offset)
            entries[i] = offset if (stored == keys[i]) & (stored != FREE) else ABSENT
            following = offset + table.entry_bytes
            unfinished[left] = i
            offsets[left] = table.start if following == end else following
            left += one_if((stored != keys[i]) & (stored != FREE))
        count = left
        if count == 0:
            break


def entries_of(memory: Bytes, table: HashTable, keys: Ints) -> Ints:
    """Return the offset in the file of each key's entry, or `ABSENT`."""
    entries = np.empty(len(keys), np.int64)
    _find_all(memory, table, frozen(keys), entries)
    return entries


@kernel
def _find_all(memory: Bytes, table: HashTable, keys: Ints, entries: Ints) -> None:
    """Set `entries` to the offset of each key's entry, or to `ABSENT`, a block at a time."""
    scratch = np.empty((SCRATCH_ROWS, _BLOCK), np.int64)
    for first in range(0, len(keys), _BLOCK):
        count = min(_BLOCK, len(keys) - first)
        find_entries(memory, table, count, keys[first:], entries[first:], scratch)


@inline
def field_at(memory: Bytes, offset: int) -> int:
    """The 32 bits at an offset. It loads the 8 bytes that end with them, as the file may too."""
    return (load(memory, offset - 4) >> 32) & 0xFFFFFFFF
