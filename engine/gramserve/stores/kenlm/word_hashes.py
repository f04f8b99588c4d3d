"""How a KenLM binary finds a word's id: by its MurmurHash64A, with no need of its spelling.

A probing file has a hash table from hashes to ids. A trie file lists the hashes in order, and a
word's id is its place in the list, from 1. Neither holds <unk>, which is 0.
"""

import struct
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ids, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.kenlm.hash_table import (
    ABSENT,
    KEY_BYTES,
    SCRATCH_ROWS,
    HashTable,
    field_at,
    find_entries,
    take_table,
)
from gramserve.stores.kenlm.header import Cursor, Header
from gramserve.stores.kenlm.sorted_array import entry_at, is_below, search_together
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import load, shift_right, subtract, times
from gramserve.text.vocabulary import UNKNOWN

_MURMUR_FACTOR = 0xC6A4A7935BD1E995 - (1 << 64)
_MURMUR_SHIFT = 47
_ID_BYTES = 4
_TABLE_VERSION = 0
_BLOCK = 256


class WordHashes(NamedTuple):
    table: HashTable
    """For a sorted list, `buckets` is its length."""
    is_sorted: bool
    size: int
    """How many words there are, with <unk>."""

    def ids_of(self, memory: Bytes, data: Bytes, edges: Ints) -> Ids:
        """Return the file's id of each word `data[edges[w, 0]:edges[w, 1]]`."""
        ids = np.empty(len(edges), np.uint32)
        _look_up(memory, *self, frozen(data), frozen(edges.reshape(-1)), ids)
        return ids


def take_word_hashes(cursor: Cursor, header: Header) -> WordHashes:
    part, room = "word hashes", header.counts[0]
    if header.is_probing:
        version, size = struct.unpack("<2I", cursor.read(part, 8))
        cursor.check_version("vocabulary", version, _TABLE_VERSION)
        table = take_table(cursor, header, part, room, KEY_BYTES + _ID_BYTES)
        most = room + 1  # the count leaves out an <unk> that the ARPA file lacked
    else:
        (hashes,) = struct.unpack("<Q", cursor.read(part, 8))
        table = HashTable(cursor.take(part, KEY_BYTES * room), KEY_BYTES, hashes, 0)
        size, most = hashes + 1, room
    if not 1 <= size <= most:
        raise cursor.corrupt(f"it has {size:,} words, but its header counts {room:,}")
    return WordHashes(table, not header.is_probing, size)


@inline
def murmur_hash(data: Bytes, start: int, end: int) -> int:
    """Appleby's MurmurHash64A of `data[start:end]`, with seed 0. `data` has 7 bytes more."""
    state = times(end - start, _MURMUR_FACTOR)
    while end - start >= 8:
        block = times(load(data, start), _MURMUR_FACTOR)
        block = times(block ^ shift_right(block, _MURMUR_SHIFT), _MURMUR_FACTOR)
        state = times(state ^ block, _MURMUR_FACTOR)
        start += 8
    if start < end:
        state = times(state ^ load_up_to(data, start, end - start), _MURMUR_FACTOR)
    state = times(state ^ shift_right(state, _MURMUR_SHIFT), _MURMUR_FACTOR)
    return state ^ shift_right(state, _MURMUR_SHIFT)


@inline
def _search_sorted(
    memory: Bytes, table: HashTable, count: int, hashes: Ints, ids: Ints, listed: Ints
) -> None:
    """Set `count` ids by binary searches that advance together. `listed` is scratch."""
    places = ids
    search_together(memory, table.start, table.buckets, count, hashes, places, listed)
    for i in range(count):
        found = entry_at(memory, table.start, places[i]) == hashes[i]
        place = places[i]
        if found and place > 0 and entry_at(memory, table.start, place - 1) == hashes[i]:
            place = _place_of_repeated(memory, table, hashes[i])
        ids[i] = place + 1 if found else UNKNOWN


@inline
def _place_of_repeated(memory: Bytes, table: HashTable, hashed: int) -> int:
    """Choose among the ids of a word that the ARPA file listed twice. It takes a few loads.

    The file's n-grams have the id that an interpolation search in 32-bit floats comes to first.
    """
    low, low_hash = 0, 0
    high, high_hash = table.buckets, -1
    while low < high:
        above_low = np.float32(np.uint64(subtract(hashed, low_hash)))
        span = np.float32(np.uint64(subtract(high_hash, low_hash)))
        step = int(above_low / span * np.float32(high - low))
        place = low + min(max(step, 0), high - low - 1)
        listed = entry_at(memory, table.start, place)
        if listed == hashed:
            return place
        if is_below(listed, hashed):
            low, low_hash = place + 1, listed
        else:
            high, high_hash = place, listed
    return -1


@kernel
def _look_up(
    memory: Bytes, table: HashTable, is_sorted: bool, size: int, data: Bytes, edges: Ints, ids: Ids
) -> None:
    """Fill `ids` for the words of `data`, of which word i runs from `edges[2i]` to the next edge.

    A word costs a hash and a search. An id that is not below `size` is taken as unknown.
    """
    hashes = np.empty(_BLOCK, np.int64)
    found = np.empty(_BLOCK, np.int64)
    scratch = np.empty((SCRATCH_ROWS, _BLOCK), np.int64)
    for first in range(0, len(ids), _BLOCK):
        count = min(_BLOCK, len(ids) - first)
        for i in range(count):
            word = first + i
            hashes[i] = murmur_hash(data, edges[2 * word], edges[2 * word + 1])
        if is_sorted:
            _search_sorted(memory, table, count, hashes, found, scratch[0])
        else:
            find_entries(memory, table, count, hashes, found, scratch)
            for i in range(count):
                found[i] = UNKNOWN if found[i] == ABSENT else field_at(memory, found[i] + KEY_BYTES)
        for i in range(count):
            ids[first + i] = found[i] if found[i] < size else UNKNOWN
