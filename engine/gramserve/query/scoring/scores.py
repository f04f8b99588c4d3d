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
    at_least,
    exactly,
    match_longer,
    match_unigrams,
    select,
)
from gramserve.query.scoring.stream import GAP, NO_MARKER, Stream, append_item
from gramserve.runtime.jit import inline, kernel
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
from gramserve.succinct.intrinsics import OVERRUN, VECTOR_BYTES
from gramserve.text.vocabulary import UNKNOWN, Vocabulary, look_up_words
from gramserve.text.words import find_edges

BY_BACKOFF = -1.0
"""In place of the corpus's total count, for a model that has probabilities."""
NEVER_LOG10_PROB = -99.0
"""What a row of all the words' scores gives <s>, which no context is followed by."""
LOG10_PENALTY = math.log10(0.4)
"""What Stupid Backoff adds for each word of context that it drops."""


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
        count = select(matches, size, exactly(order), ANY_LENGTH)
        read_values(memory, layout, order, PROB, count, matches)
        for i in range(count):
            scores[matches.positions[i]] += float_of(matches.values[i])
        if order == top:
            break
        # These n-grams are contexts that the next word does not extend.
        count = select(matches, size, at_least(order), Lengths(1, order))
        read_values(memory, layout, order, BACKOFF, count, matches)
        for i in range(count):
            scores[matches.positions[i] + 1] += float_of(matches.values[i])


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
                count = select(matches, size, at_least(order), exactly(order + 1))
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
def _apply_stupid_backoff(
    words: Stream, contexts: Ints, top: int, matches: Matches, counts: Floats
) -> None:
    """Replace `counts[0]`, as `_read_counts` left it, with the scores of a block's words."""
    seen = 0  # the words of the item up to here that a full match would have
    for position in range(len(words)):
        seen = 0 if words[position] == GAP else min(seen + 1, top)
        if len(contexts) and contexts[position] > 0:
            seen = unpack_context(contexts[position]).seen
        score = 0.0
        if seen:
            dropped = seen - matches.lengths[position]
            score = log10_ratio(counts[0, position], counts[1, position]) + dropped * LOG10_PENALTY
        counts[0, position] = score


@kernel
def score_stream(
    memory: Bytes,
    layout: Array,
    total_count: float,
    stream: Stream,
    scores: Floats,
    lengths: Bytes,
    contexts: Ints,
    next_contexts: Ints,
    minimize: bool,
) -> None:
    """Set the log10 score and the matched length at each position of a stream.

    `contexts` and `next_contexts` are `NO_CONTEXTS`, or as long as the stream. Then the first gives
    the context that each item starts from, and the second gets the one that it leaves. A token
    costs about as many look-ups as its match is long, and their cache misses overlap.
    """
    top = len(layout)
    has_states = len(contexts) > 0
    matches = new_matches(min(len(stream), BLOCK), top)
    sums = np.empty((2, len(matches.positions)))
    for first in range(0, len(stream), BLOCK):
        overlap = min(first, top - 1)  # the block's first word needs these as its context
        start = first - overlap
        end = min(first + BLOCK, len(stream))
        match_unigrams(stream[start:end], matches)
        if has_states:
            restore_contexts(memory, layout, contexts[start:end], matches)
        match_longer(memory, layout, end - start, matches)
        if has_states:
            drop_history(contexts[start:end], matches)
        if total_count == BY_BACKOFF:
            _sum_backoffs(memory, layout, end - start, matches, sums[0])
        else:
            _read_counts(memory, layout, end - start, total_count, matches, sums)
            _apply_stupid_backoff(stream[start:end], contexts[start:end], top, matches, sums)
        for i in range(end - first):
            scores[first + i] = sums[0, overlap + i]
        for i in range(end - first):
            lengths[first + i] = matches.lengths[overlap + i]
        if has_states:
            save_contexts(memory, layout, overlap, minimize, matches, next_contexts[start:end])


@kernel
def score_sentence(
    memory: Bytes,
    layout: Array,
    total_count: float,
    unigrams: int,
    vocabulary_text: Bytes,
    vocabulary_starts: Bytes,
    vocabulary_slots: Bytes,
    begin: int,
    end: int,
    sentence: bytes,
) -> float:
    """Go from one sentence's text to its score in one call, for callers that cannot batch.

    `begin` and `end` are the ids to put round it, or `NO_MARKER`.
    """
    vocabulary = Vocabulary(vocabulary_text, vocabulary_starts, vocabulary_slots)
    size = len(sentence)
    data = np.empty(size + VECTOR_BYTES, np.uint8)
    for i in range(size):
        data[i] = sentence[i]
    edges = np.empty(size + 2 + OVERRUN, np.int64)
    words = find_edges(data, 0, size, edges, 0) // 2
    hashes = np.empty(words, np.int64)
    ids = np.empty(words, np.uint32)
    look_up_words(vocabulary, data, edges, hashes, ids)
    stream = np.empty(words + 3, np.int32)
    length = append_item(ids, unigrams, begin, end, UNKNOWN, stream, 0)
    scores = np.empty(length)
    lengths = np.empty(length, np.uint8)
    no_contexts = edges[:0]
    score_stream(
        memory,
        layout,
        total_count,
        stream[:length],
        scores,
        lengths,
        no_contexts,
        no_contexts,
        False,
    )
    total = 0.0
    for position in range(0 if begin == NO_MARKER else 1, length):
        total += scores[position]
    return total
