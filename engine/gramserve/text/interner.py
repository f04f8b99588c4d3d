"""A vocabulary that grows while input is read."""

from collections.abc import Mapping, Sequence

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.errors import BuildError
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.vocabulary import (
    MARKERS,
    SLACK,
    UNKNOWN,
    Vocabulary,
    hash_words,
    id_mask,
    probe,
    tag_of,
)
from gramserve.text.words import split

_MAX_TEXT = (1 << 32) - 1
_SLOTS_PER_WORD = 1.5
_BLOCK = 256


class Interner:
    """Gives each new word the next id. It starts with the markers."""

    def __init__(self, capacity: int = 1 << 14) -> None:
        self._reset(capacity, 8 * capacity)
        self.ids_of(MARKERS)

    def _reset(self, words: int, text_bytes: int) -> None:
        self.size = 0
        self._text = np.zeros(text_bytes + SLACK, np.uint8)
        self._starts = np.zeros(words + 1 + SLACK // 4, np.uint32)
        self._slots = np.zeros(int(words * _SLOTS_PER_WORD) + 1 + SLACK // 4, np.uint32)

    def intern(self, data: Bytes, edges: Ints) -> Ids:
        """Return the id of each word `data[edges[w, 0]:edges[w, 1]]`."""
        ids = np.empty(len(edges), np.uint32)
        flat, done = np.ascontiguousarray(edges).reshape(-1), 0
        while True:
            done, self.size = _intern(
                self._text, self._starts, self._slots, self.size, data, flat, ids, done
            )
            if done == len(ids):
                return ids
            needed = int(self._starts[self.size]) + int(edges[done, 1] - edges[done, 0]) + 1
            if needed > _MAX_TEXT:
                raise BuildError("The vocabulary is over 4 GiB. Replace rare words with <unk>.")
            words = self.words()
            self._reset(2 * self.size + _BLOCK, min(2 * needed + 8 * _BLOCK, _MAX_TEXT))
            self.intern(*words)

    def ids_of(self, words: Sequence[bytes]) -> Ids:
        data, edges, _ = split(Text.of_items(words))
        return self.intern(data, edges)

    def find(self, other: "Interner") -> Ints:
        """Return the id here of each word of another vocabulary, or that of <unk>."""
        ids = self.select(np.arange(self.size)).intern(*other.words()).astype(np.int64)
        return np.where(ids < self.size, ids, UNKNOWN)

    def words(self) -> tuple[Bytes, Ints]:
        """Return the words in order of id, as `intern` takes them."""
        starts = self._starts[: self.size + 1].astype(np.int64)
        return frozen(self._text), np.column_stack([starts[:-1], starts[1:] - 1])

    def listing(self) -> bytes:
        """Give all the words in order of id, each followed by a line feed."""
        return self._text[: self._starts[self.size]].tobytes()

    def word(self, word_id: int) -> bytes:
        return self._text[self._starts[word_id] : self._starts[word_id + 1] - 1].tobytes()

    def by_weight(
        self, weights: Array, kept: Array | None = None, aliases: Mapping[bytes, int] | None = None
    ) -> tuple["Interner", Ints]:
        """Number the kept words again, the heaviest first after the markers.

        Frequent words then sit together in memory, and first among any node's children. Return
        the new vocabulary, and each old id's new one: -1 if it is dropped, or an alias's marker.
        """
        size, aliases = self.size, aliases or {}
        alias_ids = self.ids_of(list(aliases)).tolist()
        order = len(MARKERS) + np.argsort(-weights[len(MARKERS) :], kind="stable")
        order = order[~np.isin(order, alias_ids) & (True if kept is None else kept[order])]
        order = np.concatenate([np.arange(len(MARKERS)), order])
        renumber = np.full(self.size, -1)
        renumber[order] = np.arange(len(order))
        renumber[alias_ids] = list(aliases.values())
        return self.select(order), renumber[:size]

    def select(self, word_ids: Ints) -> "Interner":
        """Return a vocabulary of just these words, in this order, with no room to spare."""
        data, edges = self.words()
        edges = edges[word_ids]
        chosen = Interner()
        chosen._reset(len(edges), int((edges[:, 1] - edges[:, 0]).sum()) + len(edges))
        chosen.intern(data, edges)
        return chosen

    def freeze(self, *, literal_unknown: bool) -> Vocabulary:
        """Return the finished vocabulary.

        With `literal_unknown`, the word <unk> is listed again at the end and is found there. Its
        counts can then be asked for, while id 0, which any unknown word gets, has none.
        """
        final = self.select(np.arange(self.size))
        text, starts, slots = final._text, final._starts, final._slots
        if literal_unknown:
            used, entry = int(starts[self.size]), MARKERS[UNKNOWN] + b"\n"
            text = np.insert(text, used, np.frombuffer(entry, np.uint8))
            starts = np.insert(starts, self.size + 1, used + len(entry))
            mask = (1 << (len(slots) - SLACK // 4).bit_length()) - 1
            slots[slots & mask == UNKNOWN + 1] += self.size
        return Vocabulary(*(frozen(array).view(np.uint8) for array in (text, starts, slots)))


@kernel
def _intern(
    text: Bytes, starts: Ids, slots: Ids, size: int, data: Bytes, edges: Ints, ids: Ids, done: int
) -> tuple[int, int]:
    """Go on from word `done` until all have ids or room runs out. Return `done` and `size`.

    `text`, `starts` and `slots` are a vocabulary of `size` words. Word w is
    `data[edges[2w]:edges[2w + 1]]`, and its id goes in `ids[w]`. A word costs one prefetched probe
    of the hash table, and a copy if it is new.
    """
    vocabulary = Vocabulary(text, starts.view(np.uint8), slots.view(np.uint8))
    mask = id_mask(vocabulary.slots)
    hashes = np.empty(_BLOCK, np.int64)
    for first in range(done, len(ids), _BLOCK):
        count = min(_BLOCK, len(ids) - first)
        hash_words(vocabulary, data, edges[2 * first :], count, hashes)
        for word in range(first, first + count):
            start, end = edges[2 * word], edges[2 * word + 1]
            hashed = hashes[word - first]
            word_id, slot = probe(vocabulary, mask, hashed, data, start, end)
            if word_id < 0:
                used = starts[size]
                too_many_words = size + 1 + SLACK // 4 >= len(starts)
                if too_many_words or used + end - start >= len(text) - SLACK:
                    return word, size
                for i in range(end - start):
                    text[used + i] = data[start + i]
                text[used + end - start] = ord("\n")
                word_id = size
                size += 1
                starts[size] = used + end - start + 1
                slots[slot] = tag_of(hashed, mask) | size
            ids[word] = word_id
    return len(ids), size
