"""Laying a batch out as one stream of word ids, and reading answers back from it.

Items are separated by `GAP`, which no n-gram crosses. Kernels then answer for every position of the
stream without knowing where items start.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Floats, Ids, Ints
from gramserve.runtime.jit import kernel
from gramserve.text.vocabulary import UNKNOWN

Stream: TypeAlias = NDArray[np.int32]

GAP = -1
NO_MARKER = -1
UNCUT = 1 << 62
"""As `longest`, it keeps every word."""
_MAX_LOG10 = 308.0


def lay_out(
    ids: Ids, offsets: Ints, words: int, begin: int, end: int, longest: int, unknown: int
) -> tuple[Stream, Ints]:
    """Return the stream and the position of the gap after each item.

    `begin` and `end` go round each item unless they are `NO_MARKER`, and items are cut from the
    left to `longest` words. An unknown word becomes `unknown`: itself, or a `GAP` so that it
    matches nothing. The model has `words` unigrams, and an id past them is the literal word <unk>.
    """
    items = len(offsets) - 1
    stream, gaps = np.empty(len(ids) + 3 * items, np.int32), np.empty(items, np.int64)
    return stream[
        : write_stream(ids, offsets, words, begin, end, longest, unknown, stream, gaps)
    ], gaps


@kernel
def write_stream(
    ids: Ids,
    offsets: Ints,
    words: int,
    begin: int,
    end: int,
    longest: int,
    unknown: int,
    stream: Stream,
    gaps: Ints,
) -> int:
    at = 0
    for item in range(len(gaps)):
        stream[at] = begin
        at += begin != NO_MARKER
        given = ids[max(offsets[item], offsets[item + 1] - longest) : offsets[item + 1]]
        laid = stream[at:]
        for i in range(len(given)):
            word = np.int32(given[i])
            laid[i] = unknown if word == UNKNOWN else word if word < words else UNKNOWN
        at += len(given)
        stream[at] = end
        at += end != NO_MARKER
        stream[at], gaps[item] = GAP, at
        at += 1
    return at


def sum_sentences(
    stream: Stream, gaps: Ints, scores: Floats, has_begin: bool, has_end: bool
) -> tuple[Floats, Ints, Ints, Floats]:
    """Return each item's log10 probability, tokens, unknown words and perplexity."""
    items = len(gaps)
    figures = np.empty(items), np.empty(items, np.int64), np.empty(items, np.int64), np.empty(items)
    _sum_sentences(stream, gaps, scores, has_begin, has_end, *figures)
    return figures


@kernel
def _sum_sentences(
    stream: Stream,
    gaps: Ints,
    scores: Floats,
    has_begin: bool,
    has_end: bool,
    totals: Floats,
    tokens: Ints,
    unknown: Ints,
    perplexities: Floats,
) -> None:
    start = 0
    for item in range(len(gaps)):
        start, end = start + has_begin, gaps[item]
        total, missing = 0.0, 0
        for score in scores[start:end]:
            total += score
        for word in stream[start : end - has_end]:
            missing += word == UNKNOWN
        totals[item], tokens[item], unknown[item] = total, end - start, missing
        perplexities[item] = 10.0 ** min(-total / max(end - start, 1), _MAX_LOG10)
        start = end + 1


@kernel
def first_fault(ids: Ids, offsets: Ints, vocabulary_size: int) -> int:
    """Return the first item with a bad offset or an id out of range, or -1."""
    for item in range(len(offsets) - 1):
        if not 0 <= offsets[item] <= offsets[item + 1] <= len(ids):
            return item
        largest = 0
        for word in ids[offsets[item] : offsets[item + 1]]:
            largest = max(largest, word)
        if largest >= vocabulary_size:
            return item
    return -1
