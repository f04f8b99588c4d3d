"""The words that may follow a context, under full backoff. Only the two tries can list them.

A word's score comes from the longest suffix of the context that has it as a child. So the
candidates are the children of each suffix, down to the root, whose children are all the words.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.query.scoring.contexts import restore_contexts
from gramserve.query.scoring.matching import match_longer, match_unigrams
from gramserve.query.scoring.scores import BY_BACKOFF, LOG10_PENALTY, NEVER_LOG10_PROB, log10_ratio
from gramserve.query.scoring.states import append_state, context_of
from gramserve.query.scoring.stream import Stream
from gramserve.runtime.jit import allocating, inline, kernel
from gramserve.stores import trie
from gramserve.stores.model_file import NgramFile
from gramserve.stores.protocol import (
    BACKOFF,
    COUNT,
    PROB,
    Matches,
    children_of,
    new_matches,
    suffix_among,
    symbol_of,
)
from gramserve.stores.values import float_of
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import BEGIN, Vocabulary, starts_with

_NO_WORD = -1


class TrieContinuations:
    def __init__(self, file: NgramFile, total_count: float | None) -> None:
        self._model = file.memory, file.layout, total_count, file.is_whole_trie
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
    stream: Stream
    """With the next two, room in which to match the context."""
    contexts: Ints
    matches: Matches


@allocating
def _new_suffixes(order: int) -> _Suffixes:
    """Make room for the suffixes of one context."""
    rows = np.empty((2, order), np.int64)
    weights = np.empty((2, order))
    room = np.empty(order, np.int32), np.empty(order, np.int64), new_matches(order, order)
    return _Suffixes(rows[0], rows[1], weights[0], weights[1], *room)


@inline
def _match_context(
    memory: Bytes, layout: Array, state: Ids, by_node: bool, suffixes: _Suffixes
) -> tuple[int, int]:
    """Find the nodes of a state's context as scoring does. Give their position and how many."""
    size = append_state(state, by_node, suffixes.stream, suffixes.contexts, 0)
    if size == 0:
        return 0, 0
    match_unigrams(suffixes.stream[:size], suffixes.matches)
    restore_contexts(memory, layout, suffixes.contexts[:size], suffixes.matches)
    match_longer(memory, layout, size, suffixes.matches)
    return size - 1, as_int(suffixes.matches.lengths[size - 1])


@inline
def _read_suffixes(
    memory: Bytes,
    layout: Array,
    total_count: float | None,
    by_node: bool,
    state: Ids,
    suffixes: _Suffixes,
) -> int:
    """Fill in `suffixes` for a state's context, and return its length."""
    position, longest = _match_context(memory, layout, state, by_node, suffixes)
    seen = context_of(state).seen
    backoffs = 0.0
    for length in range(longest, -1, -1):
        node = suffixes.matches.nodes[length - 1, position] if length else 0
        first, end = children_of(memory, layout, length, node)
        suffixes.first_children[length] = first
        suffixes.children_ends[length] = end
        if total_count is BY_BACKOFF:
            suffixes.penalties[length] = backoffs
            if length:
                backoffs += float_of(symbol_of(memory, layout, length, BACKOFF, node))
        else:
            suffixes.penalties[length] = (seen - length) * LOG10_PENALTY
            suffixes.counts[length] = total_count
            if length:
                suffixes.counts[length] = abs(symbol_of(memory, layout, length, COUNT, node))
    return longest


@inline
def _word_of(memory: Bytes, layout: Array, suffixes: _Suffixes, length: int, child: int) -> int:
    """The word of a child of the suffix of a length. Its own suffix is a child of the next."""
    for shorter in range(length - 1, -1, -1):
        child = suffix_among(memory, layout, shorter + 2, child, suffixes.first_children[shorter])
    return min(child, as_int(suffixes.children_ends[0]) - 1)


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
        own = float_of(symbol_of(memory, layout, length + 1, PROB, child))
    else:
        count = abs(symbol_of(memory, layout, length + 1, COUNT, child))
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
        suffix = suffix_among(memory, layout, length + 2, middle, suffixes.first_children[length])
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
    by_node: bool,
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
        longest = _read_suffixes(memory, layout, total_count, by_node, states[item], suffixes)
        # A heap of (score, -word), so that of two equal scores the smaller id wins.
        best = [(-np.inf, as_int(-_NO_WORD)) for _ in range(k)]
        for length in range(longest, -1, -1):
            for index in range(suffixes.first_children[length], suffixes.children_ends[length]):
                child = index if length else trie.word_of_rank(memory, layout, index)
                score = _score(memory, layout, total_count, suffixes, length, child)
                worst_kept, _ = best[0]
                if score < worst_kept:
                    if length == 0:
                        break
                    continue
                word = _word_of(memory, layout, suffixes, length, child)
                if word == BEGIN or not starts_with(vocabulary, word, prefix):
                    continue
                if length < longest and _is_shadowed(memory, layout, suffixes, length, child):
                    continue
                heapq.heappushpop(best, (score, -word))
        for rank in range(k - 1, -1, -1):
            score, negated_word = heapq.heappop(best)
            scores[item, rank] = score
            words[item, rank] = -negated_word


@kernel
def _all_words(
    memory: Bytes, layout: Array, total_count: float | None, by_node: bool, states: Ids, rows: Array
) -> None:
    """Set each state's row to the score of every word. Longer suffixes write over shorter ones."""
    suffixes = _new_suffixes(len(layout))
    for item in range(len(states)):
        longest = _read_suffixes(memory, layout, total_count, by_node, states[item], suffixes)
        for length in range(longest + 1):
            for child in range(suffixes.first_children[length], suffixes.children_ends[length]):
                word = _word_of(memory, layout, suffixes, length, child)
                rows[item, word] = _score(memory, layout, total_count, suffixes, length, child)
        rows[item, BEGIN] = NEVER_LOG10_PROB
