"""What the noun tagger sees in a text, which is a noun after its adjectives.

An indicator is a pair of one thing about the noun and one about an adjective, either of which may
be nothing. The things are the word itself and its clusters (Cui and Guthrie, 2004, section 5.2). A
noun is in the cluster of each label that the dictionary permits it, and in that of all nouns with
the same set of labels. An adjective with a strong preference is in the cluster of that label.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Flags, Ints, ranges
from gramserve.experiments.classifying.method import Texts
from gramserve.text.vocabulary import MARKERS, UNKNOWN

NOTHING, WORD, CLUSTER, LABEL_SET = range(4)
NO_CLUSTER = 0xFFFF
MAX_WORDS = 1 << 28
_KIND_SHIFT, _NOUN_SHIFT = 28, 30
"""A thing is its kind above its number, and a key is the noun's thing above the adjective's."""


class Lexicon(NamedTuple):
    """All by word id, but for `label_sets`."""

    set_numbers: Array
    """0 for a noun that the dictionary lacks."""
    label_sets: Bytes
    """By set number and label, 1 if it is permitted. Row 0 permits all."""
    clusters: Array
    """Each adjective's, or `NO_CLUSTER`."""

    def permitted(self, texts: Texts) -> Flags:
        return np.asarray(self.label_sets[self.set_numbers[nouns_of(texts)]] > 0)


def nouns_of(texts: Texts) -> Ints:
    nouns, filled = np.full(texts.size, UNKNOWN), np.diff(texts.offsets) > 0
    nouns[filled] = texts.ids[texts.offsets[1:][filled] - 1]
    return nouns


def adjectives_of(texts: Texts) -> tuple[Ints, Ints]:
    """Return the text of each known adjective, and its id."""
    owners = texts.owners
    before = (np.arange(len(owners)) + 1 < texts.offsets[owners + 1]) & (texts.ids >= len(MARKERS))
    return owners[before], texts.ids[before].astype(np.int64)


def parts_of(keys: Ints) -> tuple[Ints, Ints]:
    """The keys of each indicator's noun alone, and of its adjective alone."""
    return keys >> _NOUN_SHIFT << _NOUN_SHIFT, keys & ((1 << _NOUN_SHIFT) - 1)


def is_headword(keys: Ints) -> Flags:
    return np.asarray((parts_of(keys)[1] == 0) & (keys >> (_NOUN_SHIFT + _KIND_SHIFT) == WORD))


def indicators(texts: Texts, lexicon: Lexicon) -> tuple[Ints, Ints]:
    """Return a text and a key for each indicator. Key 0, of nothing at all, is in every text."""
    every, nouns = np.arange(texts.size), nouns_of(texts)
    sets = lexicon.set_numbers[nouns].astype(np.int64)
    known, listed = np.flatnonzero(nouns >= len(MARKERS)), np.flatnonzero(sets)
    members, labels = np.nonzero(lexicon.label_sets[sets[listed]])
    owners, of_noun = _things(
        (every, NOTHING, np.zeros_like(every)),
        (known, WORD, nouns[known]),
        (listed[members], CLUSTER, labels),
        (listed, LABEL_SET, sets[listed]),
    )
    modified, adjectives = adjectives_of(texts)
    clusters = lexicon.clusters[adjectives].astype(np.int64)
    strong = clusters != NO_CLUSTER
    others, of_adjective = _things(
        (every, NOTHING, np.zeros_like(every)),
        (modified, WORD, adjectives),
        (modified[strong], CLUSTER, clusters[strong]),
    )
    firsts = np.searchsorted(others, np.arange(texts.size + 1))
    sizes = np.diff(firsts)[owners]
    keys = np.repeat(of_noun, sizes) << _NOUN_SHIFT | of_adjective[ranges(firsts[owners], sizes)]
    return np.repeat(owners, sizes), keys


def _things(*kinds: tuple[Ints, int, Ints]) -> tuple[Ints, Ints]:
    """From texts, a kind and numbers, give each text's distinct things, in order of text."""
    pairs = [texts << _NOUN_SHIFT | kind << _KIND_SHIFT | numbers for texts, kind, numbers in kinds]
    distinct = np.unique(np.concatenate(pairs))
    return distinct >> _NOUN_SHIFT, distinct & ((1 << _NOUN_SHIFT) - 1)
