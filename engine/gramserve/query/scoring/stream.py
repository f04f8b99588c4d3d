"""Laying a batch out as one stream of word ids, and reading answers back from it.

Items are separated by `GAP`, which no n-gram crosses. Kernels then answer for every position of the
stream without knowing where items start.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Floats, Ids, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.text.vocabulary import UNKNOWN

Stream: TypeAlias = NDArray[np.int32]
Sums: TypeAlias = tuple[float, int, int, float]
"""A sentence's log10 probability, tokens, unknown words and perplexity."""

GAP = -1
NO_MARKER = -1
_UNCUT = 1 << 62
_MAX_LOG10 = 308.0


def lay_out(
    ids: Ids,
    offsets: Ints,
    unigrams: int,
    begin: int = NO_MARKER,
    end: int = NO_MARKER,
    *,
    longest: int = _UNCUT,
    unknown: int = UNKNOWN,
) -> tuple[Stream, Ints]:
    """Return the stream and the position of the gap after each item.

    `begin` and `end` go round each item, which is first cut from the left to `longest` words. An
    unknown word becomes `unknown`: itself, or a `GAP` so that it matches nothing. An id past the
    model's `unigrams` is the literal word <unk>.
    """
    items = len(offsets) - 1
    stream, gaps = np.empty(len(ids) + 3 * items, np.int32), np.empty(items, np.int64)
    size = _write_stream(ids, offsets, unigrams, begin, end, longest, unknown, stream, gaps)
    return stream[:size], gaps


@inline
def append_item(
    words: Ids, unigrams: int, begin: int, end: int, unknown: int, stream: Stream, size: int
) -> int:
    """Add one item's words and markers to a stream of `size` positions. Return its new size."""
    if begin != NO_MARKER:
        stream[size] = begin
        size += 1
    target = stream[size:]
    for i in range(len(words)):
        word = np.int32(words[i])
        if word == UNKNOWN:
            target[i] = unknown
        else:
            target[i] = word if word < unigrams else UNKNOWN
    size += len(words)
    if end != NO_MARKER:
        stream[size] = end
        size += 1
    return size


@kernel
def _write_stream(
    ids: Ids,
    offsets: Ints,
    unigrams: int,
    begin: int,
    end: int,
    longest: int,
    unknown: int,
    stream: Stream,
    gaps: Ints,
) -> int:
    """Fill `stream` and `gaps` as `lay_out` says, in one pass. Return the stream's size."""
    size = 0
    for item in range(len(gaps)):
        start = max(offsets[item], offsets[item + 1] - longest)
        words = ids[start : offsets[item + 1]]
        size = append_item(words, unigrams, begin, end, unknown, stream, size)
        stream[size] = GAP
        gaps[item] = size
        size += 1
    return size


def sum_sentences(
    stream: Stream, gaps: Ints, scores: Floats, has_begin: bool, has_end: bool
) -> tuple[Floats, Ints, Ints, Floats]:
    """Return each item's log10 probability, tokens, unknown words and perplexity."""
    items = len(gaps)
    figures = np.empty(items), np.empty(items, np.int64), np.empty(items, np.int64), np.empty(items)
    _sum_sentences(stream, gaps, scores, has_begin, has_end, *figures)
    return figures


@inline
def sum_sentence(
    stream: Stream, scores: Floats, start: int, gap: int, has_begin: bool, has_end: bool
) -> Sums:
    """Add up the item that runs from `start` up to `gap` in the stream."""
    first_scored = start + 1 if has_begin else start
    words_end = gap - 1 if has_end else gap
    total = 0.0
    for position in range(first_scored, gap):
        total += scores[position]
    unknown = 0
    for position in range(first_scored, words_end):
        if stream[position] == UNKNOWN:
            unknown += 1
    tokens = gap - first_scored
    return total, tokens, unknown, 10.0 ** min(-total / max(tokens, 1), _MAX_LOG10)


@kernel
def _sum_sentences(
    stream: Stream,
    gaps: Ints,
    scores: Floats,
    has_begin: bool,
    has_end: bool,
    totals: Floats,
    token_counts: Ints,
    oov_counts: Ints,
    perplexities: Floats,
) -> None:
    """From a score for each position, fill the last four arrays with an entry for each item."""
    start = 0
    for item in range(len(gaps)):
        figures = sum_sentence(stream, scores, start, gaps[item], has_begin, has_end)
        totals[item], token_counts[item], oov_counts[item], perplexities[item] = figures
        start = gaps[item] + 1
