"""The words that may follow a context, under full backoff. Only the trie can list them.

A word's score comes from the longest suffix of the context that has it as a child. So the
candidates are the children of each suffix, down to the root, whose children are all the words.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.query.scoring.contexts import Context
from gramserve.query.scoring.scores import BY_BACKOFF, LOG10_PENALTY, NEVER_LOG10_PROB, log10_ratio
from gramserve.query.scoring.states import context_of
from gramserve.runtime.jit import allocating, inline, kernel
from gramserve.stores import trie
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import BACKOFF, COUNT, PROB
from gramserve.stores.values import float_of
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import BEGIN, Vocabulary, starts_with

_NO_WORD = -1


class TrieContinuations:
    def __init__(self, file: NgramFile, total_count: float | None) -> None:
        self._model = file.memory, file.layout, total_count
        self._vocabulary, self._unigrams = file.vocabulary, file.summary.sizes[0]

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        shape = len(states), min(k, self._unigrams)
        words, scores = np.empty(shape, np.int64), np.empty(shape)
        _best_words(*self._model, states, self._vocabulary, prefix, words, scores)
        return words, scores

    def rows(self, states: Ids) -> NDArray[np.float32]:
        rows = np.full((len(states), self._vocabulary.size), NEVER_LOG10_PROB, np.float32)
        _all_words(*self._model, states, rows)
        return rows


class _Suffixes(NamedTuple):
    """What is known of each suffix of a context, by its length."""

    first_children: Ints
    children_ends: Ints
    penalties: Floats
    """What is added to a child's own score, for backing off to this suffix."""
    counts: Floats
    """The suffix's count, for Stupid Backoff."""


@allocating
def _new_suffixes(order: int) -> _Suffixes:
    """Make room for the suffixes of one context."""
    rows = np.empty((2, order), np.int64)
    weights = np.empty((2, order))
    return _Suffixes(rows[0], rows[1], weights[0], weights[1])


@inline
def _read_suffixes(
    memory: Bytes, layout: Array, total_count: float | None, context: Context, suffixes: _Suffixes
) -> None:
    """Fill in `suffixes` for a context, following one suffix pointer for each of its words."""
    node = context.node
    backoffs = 0.0
    for length in range(context.length, -1, -1):
        first, end = trie.children_of(memory, layout, length, node)
        suffixes.first_children[length] = first
        suffixes.children_ends[length] = end
        if total_count is BY_BACKOFF:
            suffixes.penalties[length] = backoffs
            if length:
                backoffs += float_of(trie.symbol_of(memory, layout, length, BACKOFF, node))
        else:
            suffixes.penalties[length] = (context.seen - length) * LOG10_PENALTY
            suffixes.counts[length] = total_count
            if length:
                suffixes.counts[length] = abs(trie.symbol_of(memory, layout, length, COUNT, node))
        node = trie.suffix_of(memory, layout, length, node) if length > 1 else 0


@inline
def _score(
    memory: Bytes,
    layout: Array,
    total_count: float | None,
    suffixes: _Suffixes,
    length: int,
    child: int,
) -> float:
    """The score of a child of the suffix of a length. It reads one value."""
    if total_count is BY_BACKOFF:
        own = float_of(trie.symbol_of(memory, layout, length + 1, PROB, child))
    else:
        count = abs(trie.symbol_of(memory, layout, length + 1, COUNT, child))
        own = log10_ratio(count, suffixes.counts[length])
    penalty: float = suffixes.penalties[length]
    return own + penalty


@inline
def _is_shadowed(
    memory: Bytes, layout: Array, suffixes: _Suffixes, length: int, child: int
) -> bool:
    """Whether the suffix one word longer has this child's word too. It is a binary search."""
    low = suffixes.first_children[length + 1]
    high = suffixes.children_ends[length + 1]
    while low < high:
        middle = (low + high) >> 1
        suffix = trie.suffix_of(memory, layout, length + 2, middle)
        if suffix == child:
            return True
        if suffix < child:
            low = middle + 1
        else:
            high = middle
    return False


@kernel
def _best_words(
    memory: Bytes,
    layout: Array,
    total_count: float | None,
    states: Ids,
    vocabulary: Vocabulary,
    prefix: Bytes,
    words: Ints,
    scores: Floats,
) -> None:
    """Fill each state's row of `words` and `scores`, best first, with -1 where the words run out.

    It scores every child of every suffix but the root's, which it takes from the likeliest down
    until one is too unlikely.
    """
    suffixes = _new_suffixes(len(layout))
    k = words.shape[1]
    for item in range(len(states)):
        context = context_of(states[item])
        _read_suffixes(memory, layout, total_count, context, suffixes)
        # A heap of (score, -word), so that of two equal scores the smaller id wins.
        best = [(-np.inf, as_int(-_NO_WORD)) for _ in range(k)]
        for length in range(context.length, -1, -1):
            for index in range(suffixes.first_children[length], suffixes.children_ends[length]):
                child = index if length else trie.word_of_rank(memory, layout, index)
                score = _score(memory, layout, total_count, suffixes, length, child)
                worst_kept, _ = best[0]
                if score < worst_kept:
                    if length == 0:
                        break
                    continue
                word = trie.word_of(memory, layout, length + 1, child)
                if word == BEGIN or not starts_with(vocabulary, word, prefix):
                    continue
                if length < context.length and _is_shadowed(
                    memory, layout, suffixes, length, child
                ):
                    continue
                heapq.heappushpop(best, (score, -word))
        for rank in range(k - 1, -1, -1):
            score, negated_word = heapq.heappop(best)
            scores[item, rank] = score
            words[item, rank] = -negated_word


@kernel
def _all_words(
    memory: Bytes, layout: Array, total_count: float | None, states: Ids, rows: Array
) -> None:
    """Set each state's row to the score of every word. Longer suffixes write over shorter ones."""
    suffixes = _new_suffixes(len(layout))
    for item in range(len(states)):
        context = context_of(states[item])
        _read_suffixes(memory, layout, total_count, context, suffixes)
        for length in range(context.length + 1):
            for child in range(suffixes.first_children[length], suffixes.children_ends[length]):
                word = trie.word_of(memory, layout, length + 1, child)
                rows[item, word] = _score(memory, layout, total_count, suffixes, length, child)
        rows[item, BEGIN] = NEVER_LOG10_PROB
