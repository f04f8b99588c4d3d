"""The words that may follow a context, under full backoff. Only the trie can list them.

A word's score comes from the longest suffix of the context that has it as a daughter. So the
candidates are the daughters of each suffix, down to the root, whose daughters are all the words.
"""

import heapq

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.building.table.histogram import float_of
from gramserve.building.table.table import Value
from gramserve.query.scoring.scores import LOG10_FACTOR, WITH_PROBS, log10_ratio
from gramserve.query.scoring.states import open_state
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import trie
from gramserve.succinct.intrinsics import as_int
from gramserve.text.vocabulary import BEGIN, Vocabulary, starts_with

NEVER = -99.0
"""The log10 probability given to <s>, which no context is followed by."""

_PROB, _BACKOFF, _COUNT = map(int, Value)


@inline
def _walk_down(
    memory: Bytes,
    layout: Array,
    tokens: float,
    states: Ids,
    item: int,
    ranges: Ints,
    weights: Floats,
) -> int:
    """For each suffix of a state's context, by length: set its daughters' rows, and its weights.

    Those are what is added to a daughter's own score, and the suffix's count. Return the length.
    """
    length, seen, node = open_state(states, item)
    backoffs = 0.0
    for n in range(length, -1, -1):
        ranges[n, 0], ranges[n, 1] = trie.daughters_of(memory, layout, n, node)
        if tokens == WITH_PROBS:
            weights[n, 0] = backoffs
            backoffs += float_of(trie.symbol_of(memory, layout, n, _BACKOFF, node)) if n else 0.0
        else:
            weights[n, 0] = (seen - n) * LOG10_FACTOR
            weights[n, 1] = abs(trie.symbol_of(memory, layout, n, _COUNT, node)) if n else tokens
        node = trie.suffix_of(memory, layout, n, node) if n > 1 else 0
    return length


@inline
def _score(memory: Bytes, layout: Array, tokens: float, weights: Floats, n: int, row: int) -> float:
    """The score of a daughter of the suffix of length n."""
    if tokens == WITH_PROBS:
        own = float_of(trie.symbol_of(memory, layout, n + 1, _PROB, row))
    else:
        own = log10_ratio(abs(trie.symbol_of(memory, layout, n + 1, _COUNT, row)), weights[n, 1])
    added: float = weights[n, 0]
    return own + added


@inline
def _is_shadowed(memory: Bytes, layout: Array, ranges: Ints, n: int, row: int) -> bool:
    """Whether the suffix one word longer has this daughter's word too."""
    low, high = ranges[n + 1, 0], ranges[n + 1, 1]
    while low < high:
        middle = (low + high) >> 1
        suffix = trie.suffix_of(memory, layout, n + 2, middle)
        if suffix == row:
            return True
        low, high = (middle + 1, high) if suffix < row else (low, middle)
    return False


@kernel
def best_words(
    memory: Bytes,
    layout: Array,
    tokens: float,
    states: Ids,
    vocabulary: Vocabulary,
    prefix: Bytes,
    words: Ints,
    scores: Floats,
) -> None:
    """Fill each row of `words` and `scores`, best first, leaving -1 where the words run out."""
    ranges = np.empty((len(layout), 2), np.int64)
    weights = np.empty((len(layout), 2))
    most = words.shape[1]
    for item in range(len(states)):
        length = _walk_down(memory, layout, tokens, states, item, ranges, weights)
        best = [(-np.inf, as_int(1)) for _ in range(most)]  # a heap of (score, -word)
        for n in range(length, -1, -1):
            for turn in range(ranges[n, 0], ranges[n, 1]):
                row = turn if n else trie.word_of_rank(memory, layout, turn)
                score = _score(memory, layout, tokens, weights, n, row)
                if score < best[0][0]:
                    if n == 0:
                        break
                    continue
                word = trie.word_of(memory, layout, n + 1, row)
                if word == BEGIN or not starts_with(vocabulary, word, prefix):
                    continue
                if n == length or not _is_shadowed(memory, layout, ranges, n, row):
                    heapq.heappushpop(best, (score, -word))
        for place in range(most - 1, -1, -1):
            scores[item, place], word = heapq.heappop(best)
            words[item, place] = -word


@kernel
def all_words(memory: Bytes, layout: Array, tokens: float, states: Ids, rows: Array) -> None:
    """Set each row to the score of every word. Longer suffixes write over shorter ones."""
    ranges, weights = np.empty((len(layout), 2), np.int64), np.empty((len(layout), 2))
    for item in range(len(states)):
        for n in range(_walk_down(memory, layout, tokens, states, item, ranges, weights) + 1):
            for row in range(ranges[n, 0], ranges[n, 1]):
                word = trie.word_of(memory, layout, n + 1, row)
                rows[item, word] = _score(memory, layout, tokens, weights, n, row)
        rows[item, BEGIN] = NEVER
