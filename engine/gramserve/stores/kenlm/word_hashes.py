"""How a KenLM binary finds a word's id: by its MurmurHash64A, with no need of its spelling.

A probing file has a hash table from hashes to ids. A trie file lists the hashes in order, and a
word's id is its place in the list, from 1. Neither holds <unk>, which is 0.
"""

import struct
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.runtime.jit import implement, inline, kernel
from gramserve.stores.kenlm.hash_table import (
    ABSENT,
    KEY_BYTES,
    HashTable,
    field_at,
    find_entries,
    take_table,
)
from gramserve.stores.kenlm.header import Cursor, Header
from gramserve.stores.kenlm.sorted_array import entry_at, is_below, search_together
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import load, shift_right, subtract, times
from gramserve.text.vocabulary import LOOK_UP_ROWS, TRADES, UNKNOWN, look_up_words, trade, trades_of

_MURMUR_FACTOR = 0xC6A4A7935BD1E995 - (1 << 64)
_MURMUR_SHIFT = 47
_ID_BYTES = 4
_TABLE_VERSION = 0
_BLOCK = 256


_SHAPE = np.dtype(
    [
        *((name, np.int64) for name in (*HashTable._fields, "is_sorted", "words")),
        ("trades", np.int32, (TRADES, 2)),
    ],
    align=True,
)
"""The table, whose `buckets` is a sorted list's length; how many words there are, with <unk>; and
the words that are to be given other ids than the file's."""


class WordHashes(NamedTuple):
    memory: Bytes
    shape: Array
    """One record, which a kernel takes more cheaply than so many numbers."""

    @property
    def size(self) -> int:
        return int(self.shape["words"][0])

    @property
    def table(self) -> HashTable:
        return HashTable(*(int(self.shape[name][0]) for name in HashTable._fields))

    def with_trades(self, trades: Array) -> "WordHashes":
        shape = self.shape.copy()
        shape["trades"] = trades
        return WordHashes(self.memory, shape)

    def ids_of(self, data: Bytes, edges: Ints) -> Ids:
        """Return the id of each word `data[edges[w, 0]:edges[w, 1]]`."""
        ids = np.empty(len(edges), np.uint32)
        _look_up_all(self, frozen(data), frozen(edges.reshape(-1)), ids)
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
    shape = (*table, not header.is_probing, size, trades_of({}))
    return WordHashes(cursor.memory, np.array([shape], _SHAPE))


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


@inline
def _look_up(words: WordHashes, data: Bytes, edges: Ints, scratch: Ints, ids: Ids) -> None:
    """Set `ids` for the words of `data` at `edges`, with a hash and a search for each.

    An id that is out of range counts as unknown.
    """
    memory, shape, count = words.memory, words.shape[0], len(ids)
    table = HashTable(shape.start, shape.entry_bytes, shape.buckets, shape.reciprocal)
    hashes, found = scratch[0], scratch[1]
    for i in range(count):
        hashes[i] = murmur_hash(data, edges[2 * i], edges[2 * i + 1])
    if shape.is_sorted:
        _search_sorted(memory, table, count, hashes, found, scratch[2])
    else:
        find_entries(memory, table, count, hashes, found, scratch[2:])
        for i in range(count):
            found[i] = UNKNOWN if found[i] == ABSENT else field_at(memory, found[i] + KEY_BYTES)
    for i in range(count):
        ids[i] = trade(shape.trades, found[i] if found[i] < shape.words else UNKNOWN)


implement(look_up_words, WordHashes, _look_up)


@kernel
def _look_up_all(words: WordHashes, data: Bytes, edges: Ints, ids: Ids) -> None:
    """Set `ids` for any number of words of `data` at `edges`, a block at a time."""
    scratch = np.empty((LOOK_UP_ROWS, _BLOCK), np.int64)
    for first in range(0, len(ids), _BLOCK):
        _look_up(words, data, edges[2 * first :], scratch, ids[first : first + _BLOCK])
