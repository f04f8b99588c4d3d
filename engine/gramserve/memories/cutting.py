"""A memory's sentences as the keys of their words, cut as a base model cuts text."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gramserve.arrays import Ints, offsets_of, ranges
from gramserve.memories.segment import GAP
from gramserve.memories.sentences import Page, checksums_of
from gramserve.text.added_words import NO_WORDS, AddedWords, cut
from gramserve.text.batch import Text
from gramserve.text.encoder import Cutting
from gramserve.text.vocabulary import BEGIN, UNKNOWN, without_markers


class Sentences(NamedTuple):
    """Sentence i has a number, a checksum, and `keys[offsets[i]:offsets[i + 1]]` with a `GAP`."""

    numbers: Ints
    checksums: Ints
    offsets: Ints
    keys: Ints

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        nothing = np.zeros(0, np.int64)
        return cls(
            np.concatenate([nothing, *(part.numbers for part in parts)]),
            np.concatenate([nothing, *(part.checksums for part in parts)]),
            offsets_of(np.concatenate([nothing, *(np.diff(part.offsets) for part in parts)])),
            np.concatenate([nothing, *(part.keys for part in parts)]),
        )

    def without(self, numbers: Ints) -> Self:
        kept = ~np.isin(self.numbers, numbers)
        if kept.all():
            return self
        lengths = np.diff(self.offsets)
        keys = self.keys[kept.repeat(lengths)]
        return type(self)(self.numbers[kept], self.checksums[kept], offsets_of(lengths[kept]), keys)


def cut_pages(cutting: Cutting, pages: Sequence[Page]) -> tuple[Sentences, AddedWords]:
    """Cut the sentences of some pages, and gather the words of theirs that the base lacks."""
    parts, words = [], NO_WORDS
    for page in pages:
        sentences, new = _cut_page(cutting, page)
        parts.append(sentences)
        words = words.extended(new)
    return Sentences.joined(parts), AddedWords.of(words.keys, words.spellings, words.revisions)


def _cut_page(cutting: Cutting, page: Page) -> tuple[Sentences, AddedWords]:
    text = Text.of_bytes(list(map(str.encode, page.texts)))
    ids, offsets, unknown, hashed, spelled = cut(cutting.encoder, text)
    keys = np.where(ids < cutting.unigrams, ids, UNKNOWN).astype(np.int64)
    keys[unknown] = hashed
    added = NO_WORDS
    if spelled is not None:
        hashed, firsts = np.unique(hashed, return_index=True)
        places = unknown[firsts]
        spellings = np.array(list(map(spelled.word, places.tolist())), object)
        revisions = np.array(page.revisions)[offsets.searchsorted(places, "right") - 1]
        added = AddedWords.of(hashed, spellings, revisions)
    keys, offsets = without_markers(keys, offsets)
    numbers, checksums = np.array(page.numbers), np.array(checksums_of(page.texts))
    return Sentences(numbers, checksums, *_laid_out(cutting, keys, offsets)), added


def _laid_out(cutting: Cutting, keys: Ints, offsets: Ints) -> tuple[Ints, Ints]:
    """Put the base's markers round each sentence, and a `GAP` after it."""
    lengths = np.diff(offsets)
    laid_offsets = offsets_of(lengths + (3 if cutting.bounded else 1))
    laid = np.full(laid_offsets[-1], GAP)
    laid[ranges(laid_offsets[:-1] + cutting.bounded, lengths)] = keys
    if cutting.bounded:
        laid[laid_offsets[:-1]] = BEGIN
        laid[laid_offsets[1:] - 2] = cutting.end_id
    return laid_offsets, laid
