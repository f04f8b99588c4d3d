"""The score at each position of a stream, by backoff or by Stupid Backoff.

With probabilities, as an ARPA file defines it: the probability of the longest match, plus the
backoff of every context that ends just before the position and is at least as long as that match.

With counts alone (Brants et al., 2007): the count of the longest match over that of its context, or
over all tokens for a unigram, times 0.4 for each word of context that had to be dropped.
"""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.building.table.histogram import float_of
from gramserve.building.table.table import UNKNOWN_LOG10_PROB, Value
from gramserve.query.scoring.matching import (
    ANY_LENGTH,
    BLOCK,
    block_at,
    choose,
    match_longer,
    match_words,
    new_matches,
)
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import registry
from gramserve.stores.protocol import Matches

WITH_PROBS = -1.0
"""In place of the number of tokens, for a model that has probabilities."""
LOG10_FACTOR = math.log10(0.4)
NO_STATES = np.zeros(0, np.int64)

# A context is a node, above the words seen so far (Stupid Backoff only), above its length.
NODE_SHIFT, SEEN_SHIFT = 16, 8
HISTORY = -1
"""In place of a context, at a position that is matched but not scored."""

_PROB, _BACKOFF, _COUNT = map(int, Value)


@inline
def _resume(memory: Bytes, layout: Array, contexts: Ints, matches: Matches) -> None:
    """Put each context's node at its position, and under it the nodes of all its suffixes."""
    for position in range(len(contexts)):
        length = contexts[position] & 0xFF
        if contexts[position] > 0 and length > 1:
            matches.lengths[position] = length
            matches.nodes[length - 1, position] = contexts[position] >> NODE_SHIFT
    for order in range(len(layout) - 1, 1, -1):
        count = choose(matches, len(contexts), (order, ANY_LENGTH), (0, ANY_LENGTH), 0)
        registry.follow_suffixes(memory, layout, order, count, matches)


@inline
def _gather(
    memory: Bytes, layout: Array, size: int, by_counts: bool, matches: Matches, sums: Floats
) -> None:
    """Add to `sums[0]` each position's probability and backoffs, or else set its two counts."""
    for order in range(1, len(layout) + 1):
        for ahead in range(1 + (order < len(layout))):  # the match itself, then as a context
            value, here, after = _PROB, (order, order), (0, ANY_LENGTH)
            if ahead:
                value, here, after = _BACKOFF, (order, ANY_LENGTH), (1, order)
            if ahead and by_counts:
                after = (order + 1, order + 1)
            count = choose(matches, size, here, after, 0)
            registry.read(memory, layout, order, _COUNT if by_counts else value, count, matches)
            if by_counts:
                for i in range(count):
                    sums[ahead, matches.at[i] + ahead] = abs(matches.values[i])
            else:
                for i in range(count):
                    sums[0, matches.at[i] + ahead] += float_of(matches.values[i])


@inline
def log10_ratio(count: float, context: float) -> float:
    return math.log10(count / max(context, count)) if count else UNKNOWN_LOG10_PROB


@inline
def _suspend(
    memory: Bytes, layout: Array, skip: int, trim: bool, matches: Matches, ends: Ints
) -> None:
    """Set the context that each item leaves, but for the first `skip` positions of the block.

    With `trim`, it loses its first word for as long as that changes no later score: while nothing
    extends it and its backoff is 0, which the build marks by +0 as against -0.
    """
    for order in range(len(layout) - 1, 0, -1):
        longest = order + (order == len(layout) - 1)
        count = choose(matches, len(ends), (order, longest), (0, 0), 0)
        registry.read(memory, layout, order, _BACKOFF, count * trim, matches)
        for i in range(count):
            position = matches.at[i]
            if trim and matches.values[i] == 0:
                matches.lengths[position] = order - 1
            elif position >= skip:
                ends[position] = matches.nodes[order - 1, position] << NODE_SHIFT | order


@kernel
def score_stream(
    memory: Bytes,
    layout: Array,
    tokens: float,
    stream: Stream,
    scores: Floats,
    lengths: Bytes,
    contexts: Ints,
    ends: Ints,
    trim: bool,
) -> None:
    """Set the log10 score and the matched length at each position.

    `contexts` and `ends` are `NO_STATES`, or as long as the stream. Then `contexts` gives the one
    that each item starts from, at a position of its own, and `ends` gets the one that it leaves.
    """
    top, by_counts, seen = len(layout), tokens != WITH_PROBS, 0
    matches = new_matches(min(len(stream), BLOCK), top)
    sums = np.empty((2, len(matches.at)))
    for first in range(0, len(stream), BLOCK):
        start, end = block_at(stream, first, top)
        match_words(stream[start:end], matches)
        if len(contexts):
            _resume(memory, layout, contexts[start:end], matches)
        match_longer(memory, layout, end - start, matches)
        for position in range(start, end if len(contexts) else 0):
            matches.lengths[position - start] *= contexts[position] != HISTORY
        for i in range(end - start + 1):
            sums[0, i], sums[1, i] = 0.0, tokens
        _gather(memory, layout, end - start, by_counts, matches, sums)
        for i in range(end - first):
            scores[first + i] = sums[0, first - start + i]
        for i in range(end - first):
            lengths[first + i] = matches.lengths[first - start + i]
        for position in range(first, end if by_counts else 0):
            seen = 0 if stream[position] == GAP else min(seen + 1, top)
            if len(contexts) and contexts[position] > 0:
                seen = (contexts[position] >> SEEN_SHIFT) & 0xFF
            score = log10_ratio(scores[position], sums[1, position - start])
            scores[position] = score + (seen - lengths[position]) * LOG10_FACTOR if seen else 0.0
        if len(ends):
            _suspend(memory, layout, first - start, trim, matches, ends[start:end])
