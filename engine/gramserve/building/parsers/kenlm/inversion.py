"""Solving keys for their first words, which is the quick way to the bigrams of most models.

A key is `right ^ (first word + 1) * WORD_FACTOR`, where `right` comes from the suffix. The factor
is odd, so it has an inverse, and any key and right give one first word. If that is in the
vocabulary, they are an n-gram that has this key. This touches no table and is vectorised,
so a pair of a key and a right costs about a fiftieth of what screening a candidate does.
"""

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.kenlm.probing import WORD_FACTOR
from gramserve.succinct.intrinsics import subtract, times

PAIRS_PER_CANDIDATE = 24
"""How many pairs are taken to cost as much as one candidate. Older vector units are narrower."""

_INVERSE = int(np.uint64(pow(WORD_FACTOR, -1, 1 << 64)).astype(np.int64))
_LOW_INVERSE = np.uint32(_INVERSE & 0xFFFFFFFF)
_CHUNK = 1024


@inline
def _first_word(key: int, right: int) -> int:
    """The id that a key's first word would have, if `right` were of its suffix."""
    return subtract(times(key ^ right, _INVERSE), 1)


@inline
def _may_solve(key: int, low_rights: Ids, rights: Ints, words: int) -> bool:
    """Whether any of `rights` gives a key a first word below `words`.

    The low halves alone rule out most chunks, and twice as many of them fit in a vector. numba
    vectorises these loops only over indices, and not over the arrays themselves.
    """
    low_key = np.uint32(key)
    least_low = np.uint32(0xFFFFFFFF)
    for i in range(len(low_rights)):
        least_low = min(least_low, np.uint32(np.uint32(low_key ^ low_rights[i]) * _LOW_INVERSE))
    if least_low > words:
        return False
    least = np.uint64(words)
    for i in range(len(rights)):
        least = min(least, np.uint64(_first_word(key, rights[i])))
    return bool(least < np.uint64(words))


@kernel
def solve(keys: Ints, rights: Ints, words: int) -> Ints:
    """Try every key with every right. Return rows of a key, a first word and a right's index."""
    solutions = [(words, words, words) for _ in range(0)]  # numba must know the type
    low_rights = rights.astype(np.uint32)
    for start in range(0, len(rights), _CHUNK):
        end = min(start + _CHUNK, len(rights))
        low_chunk = low_rights[start:end]
        chunk = rights[start:end]
        for key in keys:
            if _may_solve(key, low_chunk, chunk, words):
                for index in range(start, end):
                    word = _first_word(key, rights[index])
                    if 0 <= word < words:
                        solutions.append((key, word, index))
    rows = np.empty((len(solutions), 3), np.int64)
    for i, (key, word, index) in enumerate(solutions):
        rows[i, 0] = key
        rows[i, 1] = word
        rows[i, 2] = index
    return rows
