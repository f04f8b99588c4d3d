"""The words that memories add to a base model's vocabulary, and their ids.

A word's key is its id if the base has it, and otherwise a hash of its spelling. Keys mean the same
at every revision of every memory, so counts and states hold those. Ids are dense, as a row of
scores needs, and those of added words follow the base's. They last only for a generation: until a
sentence is removed. A `vocabulary_id` names the base, the generation and the number of words.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import kernel
from gramserve.succinct.hashing import hash_bytes
from gramserve.succinct.intrinsics import shift_right
from gramserve.text.batch import Text
from gramserve.text.encoder import Encoder, WordIds
from gramserve.text.vocabulary import MARKERS, UNKNOWN, encode
from gramserve.text.words import Words, split

HASHED = 1 << 62
"""The key of every word that the base lacks has this bit."""
GENERATIONS = 1 << 24
_BASE_DIGITS, _GENERATION_DIGITS, _SIZES = 6, 6, 1 << 16


class Cut(NamedTuple):
    """A text as a base model cuts it, with the keys of the words that the model lacks."""

    ids: Ids
    offsets: Ints
    unknown: Ints
    """Where those words are."""
    keys: Ints
    words: Words | None
    """The spelling at every position, if any is unknown."""


def cut(encoder: Encoder, text: Text) -> Cut:
    written = encoder.tokenizer.rewrite(text)
    ids, offsets = encode(encoder.vocabulary.tables, written)
    unknown = np.flatnonzero(ids == UNKNOWN)
    if len(unknown) == 0:
        return Cut(ids, offsets, unknown, unknown, None)
    words = split(written)
    keys = _keys_of(words, unknown)
    is_word = (keys[:, None] != _marker_keys()).all(axis=1)
    return Cut(ids, offsets, unknown[is_word], keys[is_word], words)


@functools.cache
def _marker_keys() -> Ints:
    """A marker is never an added word, even if the base lacks it."""
    return _keys_of(split(Text.of_items(MARKERS)), np.arange(len(MARKERS)))


def _keys_of(words: Words, chosen: Ints) -> Ints:
    keys = np.empty(len(chosen), np.int64)
    _hash_words(words.data, words.edges[chosen], keys)
    return keys


@kernel
def _hash_words(data: Bytes, edges: Ints, keys: Ints) -> None:
    """Set the key of each word `data[edges[w, 0]:edges[w, 1]]`, which a base model lacks."""
    for word in range(len(keys)):
        keys[word] = HASHED | shift_right(hash_bytes(data, edges[word, 0], edges[word, 1]), 2)


@dataclass(frozen=True, eq=False)
class AddedWords:
    """An entry in each array for each word, in the order of their keys. It never changes."""

    keys: Ints
    spellings: Array
    """Of `bytes` objects."""
    revisions: Ints
    """That of the write that brought each word."""
    places: Ints
    """Each word's id, less the size of the base's vocabulary."""
    _under: WeakKeyDictionary[Self, Self] = field(default_factory=WeakKeyDictionary)

    def __len__(self) -> int:
        return len(self.keys)

    @classmethod
    def of(cls, keys: Ints, spellings: Array, revisions: Ints) -> Self:
        """Take the first of each key, and number the words by revision and then by key."""
        keys, firsts = np.unique(keys, return_index=True)
        return cls(keys, spellings[firsts], revisions[firsts], _ranks(revisions[firsts]))

    @lazy_property
    def by_place(self) -> Ints:
        """The index of each word in these arrays, in the order of the ids."""
        return _inverse(self.places)

    @lazy_property
    def keys_by_place(self) -> Ints:
        return frozen(self.keys[self.by_place])

    def find(self, keys: Ints) -> Ints:
        """Give the place of each key's word, or -1."""
        if len(self) == 0:
            return np.full(len(keys), -1)
        nearest = np.minimum(self.keys.searchsorted(keys), len(self) - 1)
        return np.where(self.keys[nearest] == keys, self.places[nearest], -1)

    def extended(self, later: Self) -> Self:
        """Add the words that are new in `later`, in their order there. These keep their ids."""
        is_new = self.find(later.keys) < 0
        if not is_new.any():
            return self
        at = self.keys.searchsorted(later.keys[is_new])
        return type(self)(
            np.insert(self.keys, at, later.keys[is_new]),
            np.insert(self.spellings, at, later.spellings[is_new]),
            np.insert(self.revisions, at, later.revisions[is_new]),
            np.insert(self.places, at, len(self) + _ranks(later.places[is_new])),
        )

    def under(self, later: Self) -> Self:
        """Do `extended` for a memory that is applied over this one, and keep the result."""
        if (both := self._under.get(later)) is None:
            both = self.extended(later)
            if both is not self:
                self._under[later] = both
        return both

    def without(self, keys: Ints) -> Self:
        kept = ~np.isin(self.keys, keys)
        return self.of(self.keys[kept], self.spellings[kept], self.revisions[kept])

    def renumbered(self, last_removal: int) -> Self:
        """Start a generation, in which the words from before `last_removal` go by key alone.

        Every process then gives the same ids, whichever of the removed sentences it once saw.
        """
        return self.of(self.keys, self.spellings, np.maximum(self.revisions, last_removal))


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _ranks(values: Ints) -> Ints:
    return _inverse(np.argsort(values, kind="stable"))


NO_WORDS = AddedWords.of(np.zeros(0, np.int64), np.zeros(0, object), np.zeros(0, np.int64))


class _Vocabulary(NamedTuple):
    """The base's words, and then the added ones. Kernels see only the base's."""

    base: WordIds
    added: AddedWords

    @property
    def size(self) -> int:
        return self.base.size + len(self.added)

    @property
    def tables(self) -> tuple[Any, ...]:
        return self.base.tables

    def word(self, word_id: int) -> bytes:
        if word_id < self.base.size:
            return self.base.word(word_id)
        return bytes(self.added.spellings[self.added.by_place[word_id - self.base.size]])

    def listing(self) -> bytes:
        return self.base.listing() + b"\n".join([*self.added.spellings[self.added.by_place], b""])

    def starting_with(self, prefix: bytes) -> Ints:
        is_chosen = np.array([word.startswith(prefix) for word in self.added.spellings], np.bool_)
        added = self.base.size + np.sort(self.added.places[is_chosen])
        return np.concatenate([self.base.starting_with(prefix), added])


@dataclass(frozen=True)
class AdaptedEncoder(Encoder):
    base: Encoder
    added: AddedWords

    @classmethod
    def of(cls, base: Encoder, added: AddedWords, generation: int) -> Self:
        start = f"{base.vocabulary_id[:_BASE_DIGITS]}{generation:0{_GENERATION_DIGITS}x}"
        vocabulary = _Vocabulary(base.vocabulary, added)
        return cls(base.tokenizer, vocabulary, f"{start}{len(added) % _SIZES:04x}", base, added)

    def encode(self, text: Text) -> tuple[Ids, Ints]:
        if len(self.added) == 0:
            return self.base.encode(text)
        ids, offsets, unknown, keys, _ = cut(self.base, text)
        if len(unknown):
            ids[unknown] = self.ids_of(keys)
        return ids, offsets

    def ids_of(self, keys: Ints) -> Ints:
        """Give the id of each hashed key's word, or that of <unk>."""
        places = self.added.find(keys)
        return np.where(places < 0, UNKNOWN, self.base.vocabulary.size + places)

    @property
    def lasting_id(self) -> str:
        return self.base.vocabulary_id

    def takes(self, vocabulary_id: str, ids: Array, *, after_states: bool) -> bool:
        """Ids of the base, or of another revision, are taken if they can only mean the same.

        A word that was unknown then may be known now. A decode still goes on with it as unknown.
        """
        if vocabulary_id == self.vocabulary_id:
            return True
        if len(self.added) and not after_states and not ids.all():
            return False
        has_added = bool(ids.max(initial=0) >= self.base.vocabulary.size)
        digits = _BASE_DIGITS + _GENERATION_DIGITS * has_added
        return vocabulary_id[:digits] == self.vocabulary_id[:digits]
