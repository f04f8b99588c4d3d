"""The vocabulary: an exact map between words and ids, used in place from three flat arrays.

text     the words in order of id, each followed by a line feed
starts   32 bits per word, and one more: where each word starts in `text`
slots    a hash table with linear probing. An entry is 0 if free; otherwise its low bits are
         an id plus one, and the bits that an id does not need hold some of the word's hash
"""

from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.runtime.jit import generic, implement, inline, kernel
from gramserve.succinct.hashing import hash_bytes, load_up_to
from gramserve.succinct.intrinsics import (
    OVERRUN,
    bit_length,
    high_product,
    load,
    one_if,
    prefetch,
    shift_right,
)
from gramserve.text.batch import Text
from gramserve.text.words import find_edges

UNKNOWN, BEGIN, END = range(3)
MARKERS = (b"<unk>", b"<s>", b"</s>")
"""Every vocabulary starts with these."""

SLACK = 8
"""The bytes that follow each of the three arrays."""
LOOK_UP_ROWS = 4
"""The rows of scratch that `look_up_words` may use."""
TRADES = 4
"""How many words may have other ids in a store than in the vocabulary."""
_LOW_32 = 0xFFFFFFFF
_BLOCK = 256


class Vocabulary(NamedTuple):
    """A map between words and ids: read-only byte views of three arrays, each with slack."""

    text: Bytes
    starts: Bytes
    slots: Bytes

    @property
    def size(self) -> int:
        return (len(self.starts) - SLACK) // 4 - 1

    def listing(self) -> bytes:
        return self.text[:-SLACK].tobytes()

    def word(self, word_id: int) -> bytes:
        start, end = self.starts[4 * word_id : 4 * word_id + 8].view(np.uint32).tolist()
        return self.text[start : end - 1].tobytes()

    def starting_with(self, prefix: bytes) -> Ints:
        return with_prefix(self.text, self.starts[:-SLACK].view(np.uint32), prefix)

    @property
    def tables(self) -> "Vocabulary":
        return self


def with_prefix(text: Bytes, starts: Array, prefix: bytes) -> Ints:
    """Give the index of each word that has a prefix. One byte that is no part of it ends each."""
    chosen = np.flatnonzero(starts[1:] - starts[:-1] > len(prefix))
    for index, byte in enumerate(prefix):
        chosen = chosen[text[starts[chosen] + index] == byte]
        if len(chosen) == 0:
            break
    return chosen


def without_markers(ids: Array, offsets: Ints) -> tuple[Array, Ints]:
    """Drop <s> and </s> at the ends of sentences. Anywhere else, make them unknown words."""
    places = np.flatnonzero((ids == BEGIN) | (ids == END))
    if len(places) == 0:
        return ids, offsets
    is_first, is_last = np.isin(places, offsets), np.isin(places + 1, offsets)
    dropped = places[np.where(ids[places] == BEGIN, is_first, is_last)]
    words = ids.copy()
    words[places] = UNKNOWN
    return frozen(np.delete(words, dropped)), frozen(offsets - dropped.searchsorted(offsets))


def encode(tables: Any, text: Text) -> tuple[Ids, Ints]:
    """Split each item at blanks, and return the ids of the words and the items' offsets."""
    items = len(text.offsets)
    ids, offsets = np.empty((len(text.data) + items) // 2, np.uint32), np.empty(items, np.int64)
    return ids[: _encode_items(tables, text.data, text.offsets, ids, offsets)], offsets


def trades_of(new_ids: dict[int, int]) -> Array:
    """Give `TRADES` rows of an old id and its new one, padded with rows that change nothing."""
    pairs = [*new_ids.items(), *[(UNKNOWN, UNKNOWN)] * (TRADES - len(new_ids))]
    return frozen(np.array(pairs, np.int32))


@inline
def trade(trades: Array, word: int) -> int:
    """The new id of a word, by rows from `trades_of`. It does not branch."""
    new = word
    for row in range(TRADES):
        new += one_if(word == trades[row, 0]) * (trades[row, 1] - trades[row, 0])
    return new


@inline
def slot_count(slots: Bytes) -> int:
    """How many slots the hash table has."""
    return (len(slots) - SLACK) >> 2


@inline
def id_mask(slots: Bytes) -> int:
    """The bits of an entry that hold an id plus one. There are more slots than words."""
    return (1 << bit_length(slot_count(slots))) - 1


@inline
def tag_of(hashed: int, mask: int) -> int:
    """The bits of a word's hash that its entry keeps, which rule out most other words."""
    return shift_right(hashed, 8) & _LOW_32 & ~mask


@inline
def _same_word(vocabulary: Vocabulary, word_id: int, data: Bytes, start: int, end: int) -> bool:
    """Whether a word of the vocabulary is `data[start:end]`. It compares 8 bytes at a time."""
    bounds = load(vocabulary.starts, 4 * word_id)  # its start, and above that the next one
    offset = bounds & _LOW_32
    if shift_right(bounds, 32) - offset - 1 != end - start:
        return False
    while load_up_to(data, start, end - start) == load_up_to(vocabulary.text, offset, end - start):
        start, offset = start + 8, offset + 8
        if start >= end:
            return True
    return False


@inline
def starts_with(vocabulary: Vocabulary, word_id: int, prefix: Bytes) -> bool:
    """Whether a word of the vocabulary starts with some bytes. It costs one load for each."""
    bounds = load(vocabulary.starts, 4 * word_id)  # its start, and above that the next one
    offset = bounds & _LOW_32
    for i in range(len(prefix)):
        if load(vocabulary.text, offset + i) & 0xFF != prefix[i]:
            return False
    return len(prefix) < shift_right(bounds, 32) - offset


@inline
def probe(
    vocabulary: Vocabulary, mask: int, hashed: int, data: Bytes, start: int, end: int
) -> tuple[int, int]:
    """Return the id of the word `data[start:end]`, or -1, and the slot where the search ended.

    `hashed` is its hash, and `mask` is `id_mask`. Text is compared only where the tag matches. It
    branches, since a probe without branches is no faster.
    """
    slots = slot_count(vocabulary.slots)
    slot = high_product(hashed, slots)
    for _ in range(slots):
        entry = load(vocabulary.slots, 4 * slot) & _LOW_32
        if entry == 0:
            break
        word_id = (entry & mask) - 1
        same_tag = entry & ~mask == tag_of(hashed, mask)
        if same_tag and _same_word(vocabulary, word_id, data, start, end):
            return word_id, slot
        slot = slot + 1 if slot + 1 < slots else 0
    return -1, slot


@inline
def hash_words(vocabulary: Vocabulary, data: Bytes, edges: Ints, count: int, hashes: Ints) -> None:
    """Set `hashes` for `count` words, and prefetch each one's first slot, start and text.

    Word i is `data[edges[2i]:edges[2i + 1]]`. Each of the three has a loop of its own, so that the
    cache misses overlap.
    """
    slots, mask = slot_count(vocabulary.slots), id_mask(vocabulary.slots)
    for i in range(count):
        hashes[i] = hash_bytes(data, edges[2 * i], edges[2 * i + 1])
        prefetch(vocabulary.slots, 4 * high_product(hashes[i], slots))
    for i in range(count):
        entry = load(vocabulary.slots, 4 * high_product(hashes[i], slots)) & mask
        prefetch(vocabulary.starts, 4 * entry)
    for i in range(count):
        entry = load(vocabulary.slots, 4 * high_product(hashes[i], slots)) & mask
        prefetch(vocabulary.text, load(vocabulary.starts, 4 * max(entry - 1, 0)) & _LOW_32)


@generic
def look_up_words(tables: Any, data: Bytes, edges: Ints, scratch: Ints, ids: Ids) -> None:
    """Set each of `ids` to that of a word of `data`. Word i runs from `edges[2i]` to the next edge.

    `tables` is any kind of vocabulary's. `scratch` has `LOOK_UP_ROWS` rows with room for each word.
    """


@inline
def _look_up(vocabulary: Vocabulary, data: Bytes, edges: Ints, scratch: Ints, ids: Ids) -> None:
    """Set `ids` for the words of `data` at `edges`. Each costs three overlapping cache misses."""
    hashes = scratch[0]
    size = (len(vocabulary.starts) - SLACK) // 4 - 1
    mask = id_mask(vocabulary.slots)
    hash_words(vocabulary, data, edges, len(ids), hashes)
    for i in range(len(ids)):
        word_id, _ = probe(vocabulary, mask, hashes[i], data, edges[2 * i], edges[2 * i + 1])
        ids[i] = word_id if 0 <= word_id < size else UNKNOWN


implement(look_up_words, Vocabulary, _look_up)


@kernel
def _encode_items(tables: Any, data: Bytes, text_offsets: Ints, ids: Ids, offsets: Ints) -> int:
    """Fill `ids` and `offsets` from a `Text`'s two arrays, and return the number of words.

    Words wait until there are enough to prefetch.
    """
    items = len(text_offsets) - 1
    longest = 0
    for item in range(items):
        longest = max(longest, text_offsets[item + 1] - text_offsets[item])
    edges = np.empty(2 * _BLOCK + longest + 2 + OVERRUN, np.int64)
    scratch = np.empty((LOOK_UP_ROWS, len(edges) // 2), np.int64)
    done = 0
    pending = 0
    offsets[0] = 0
    for item in range(items):
        edge_count = find_edges(
            data, text_offsets[item], text_offsets[item + 1], edges, 2 * pending
        )
        pending = edge_count >> 1
        offsets[item + 1] = done + pending
        if pending >= _BLOCK or item == items - 1:
            look_up_words(tables, data, edges, scratch, ids[done : done + pending])
            done += pending
            pending = 0
    return done
