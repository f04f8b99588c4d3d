"""The score at each position of a stream, by backoff or by Stupid Backoff.

With probabilities, as an ARPA file defines it: the probability of the longest match, plus the
backoff of every context that ends just before the position and is at least as long as that match.

With counts alone (Brants et al., 2007): the count of the longest match over that of its context, or
over all tokens for a unigram, times 0.4 for each word of context that had to be dropped.
"""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.query.scoring.contexts import (
    drop_history,
    restore_contexts,
    save_contexts,
    unpack_context,
)
from gramserve.query.scoring.matching import (
    ANY_LENGTH,
    Lengths,
    Pattern,
    at_least,
    exactly,
    match_longer,
    match_unigrams,
    select,
)
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, shared_kernel
from gramserve.stores.protocol import (
    BACKOFF,
    BLOCK,
    COUNT,
    PROB,
    UNKNOWN_LOG10_PROB,
    Matches,
    new_matches,
)
from gramserve.stores.values import float_of, read_values
from gramserve.succinct.intrinsics import allocate

BY_BACKOFF = None
"""In place of the corpus's total count, for a model that has probabilities. Stupid Backoff is then
not even compiled."""
NEVER_LOG10_PROB = -99.0
"""What a row of all the words' scores gives <s>, which no context is followed by."""
LOG10_PENALTY = math.log10(0.4)
"""What Stupid Backoff adds for each word of context that it drops."""


@inline
def backs_off(order: int) -> Pattern:
    """The pattern of where a context's backoff is added: the next word does not extend it."""
    return at_least(order), Lengths(1, order)


@inline
def is_context(order: int) -> Pattern:
    """The pattern of where an n-gram of an order is the context of the next position's match."""
    return at_least(order), exactly(order + 1)


@inline
def _sum_backoffs(
    memory: Bytes, layout: Array, size: int, matches: Matches, scores: Floats
) -> None:
    """Set the score at each of a block's `size` positions. `scores` has room for one more.

    It reads one probability for each position, and only the backoffs that are added.
    """
    top = len(layout)
    for position in range(size + 1):
        scores[position] = 0.0
    for order in range(1, top + 1):
        # A probability is for its own position, and a backoff for the next. With one loop for both,
        # the store's code is compiled once.
        for ahead in range(1 if order == top else 2):
            here, following = backs_off(order) if ahead else (exactly(order), ANY_LENGTH)
            count = select(matches, size, here, following)
            read_values(memory, layout, order, BACKOFF if ahead else PROB, count, matches)
            for i in range(count):
                scores[matches.positions[i] + ahead] += float_of(matches.values[i])


@inline
def _read_counts(
    memory: Bytes, layout: Array, size: int, total_count: float, matches: Matches, counts: Floats
) -> None:
    """Set the count of each position's match in `counts[0]`, and of its context in `counts[1]`."""
    for position in range(size + 1):
        counts[0, position] = 0.0
        counts[1, position] = total_count
    for order in range(1, len(layout) + 1):
        for ahead in range(2):  # the match at a position, and then the context of the next one's
            if ahead:
                count = select(matches, size, *is_context(order))
            else:
                count = select(matches, size, exactly(order), ANY_LENGTH)
            read_values(memory, layout, order, COUNT, count, matches)
            for i in range(count):
                counts[ahead, matches.positions[i] + ahead] = abs(matches.values[i])


@inline
def log10_ratio(count: float, context_count: float) -> float:
    """A relative frequency, which is never above 1 whatever the counts are."""
    if count == 0:
        return UNKNOWN_LOG10_PROB
    return math.log10(count / max(context_count, count))


@inline
def stupid_backoff(count: float, context_count: float, dropped: int) -> float:
    """The score of a match that lacks so many words of a full one."""
    return log10_ratio(count, context_count) + dropped * LOG10_PENALTY


@inline
def _apply_stupid_backoff(
    words: Stream, contexts: Ints | None, start: int, top: int, matches: Matches, counts: Floats
) -> None:
    """Replace `counts[0]`, as `_read_counts` left it, with the scores of a block's words.

    The block is at `start` among the `contexts`.
    """
    seen = 0  # the words of the item up to here that a full match would have
    for position in range(len(words)):
        seen = 0 if words[position] == GAP else min(seen + 1, top)
        if contexts is not None and contexts[start + position] > 0:
            seen = unpack_context(contexts[start + position]).seen
        score = 0.0
        if seen:
            dropped = seen - matches.lengths[position]
            score = stupid_backoff(counts[0, position], counts[1, position], dropped)
        counts[0, position] = score


@shared_kernel
def score_stream(
    memory: Bytes,
    layout: Array,
    total_count: float | None,
    stream: Stream,
    scores: Floats,
    lengths: Bytes,
    contexts: Ints | None,
    next_contexts: Ints | None,
    minimize: bool,
) -> None:
    """Set the log10 score and the matched length at each position of a stream.

    `contexts` and `next_contexts` are `NO_CONTEXTS`, or as long as the stream. Then the first gives
    the context that each item starts from, and the second gets the one that it leaves. A token
    costs about as many look-ups as its match is long, and their cache misses overlap.
    """
    top = len(layout)
    matches = new_matches(min(len(stream), BLOCK), top)
    sums = allocate(np.float64, 2, len(matches.positions))
    for first in range(0, len(stream), BLOCK):
        overlap = min(first, top - 1)  # the block's first word needs these as its context
        start = first - overlap
        end = min(first + BLOCK, len(stream))
        match_unigrams(stream[start:end], matches)
        if contexts is not None:
            restore_contexts(memory, layout, contexts[start:end], matches)
        match_longer(memory, layout, end - start, matches)
        if contexts is not None:
            drop_history(contexts[start:end], matches)
        if total_count is BY_BACKOFF:
            _sum_backoffs(memory, layout, end - start, matches, sums[0])
        else:
            _read_counts(memory, layout, end - start, total_count, matches, sums)
            _apply_stupid_backoff(stream[start:end], contexts, start, top, matches, sums)
        for i in range(end - first):
            scores[first + i] = sums[0, overlap + i]
        for i in range(end - first):
            lengths[first + i] = matches.lengths[overlap + i]
        if next_contexts is not None:
            save_contexts(memory, layout, overlap, minimize, matches, next_contexts[start:end])
