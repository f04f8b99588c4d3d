"""The n-gram counts of some sentences, as a suffix array. It takes about 12 bytes for each token.

The positions of the text are sorted by the words that start there, so the occurrences of an n-gram
are one range, and its count is that range's length. Counts add up over segments, and a segment of
removed sentences counts negatively. The number of different words after a context does not add up.
So a segment marks each n-gram that it is the first to have, or whose last occurrence it removes,
and the marks do add up.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import GOLDEN
from gramserve.succinct.intrinsics import as_int, count_ones, high_product, one_if, times
from gramserve.text.vocabulary import BEGIN

Narrow: TypeAlias = NDArray[np.int32]

GAP = -1
"""The key that follows each sentence. No n-gram crosses it."""
COUNT, FOLLOWERS, DISTINCT = range(3)
"""What is known of an n-gram: c(h w) and, as a context, n(h) and t(h)."""

_NO_WORD, _FIRST_PREDICTED = 0, 2
"""A segment numbers its own words. `GAP` is 0, <s> is 1, and the others follow."""
_BITS, _BEFORE = range(2)
_FEWEST_SLOTS = 1 << 8


class Segment(NamedTuple):
    sign: int
    """1 for sentences that were added, and -1 for removed ones."""
    keys: Ints
    """The key of each of its words."""
    slots: Narrow
    """A hash table of the words by key, with linear probing. A free slot is 0."""
    tokens: Narrow
    """The text as words, with more gaps at its end, so that any n-gram can be read."""
    suffixes: Narrow
    starts: Narrow
    """Where the suffixes that start with each word begin, and where the last end."""
    marks: Ints
    """By length less one and by 64 suffixes: a bit at each marked range's start, and the marks
    before those 64."""


def segment_of(keys: Ints, order: int, sign: int) -> Segment:
    """Index a text that ends in a `GAP`. `mark` must follow, before `DISTINCT` can be trusted."""
    tokens, room, words = np.zeros(len(keys) + order, np.int32), _FEWEST_SLOTS, -1
    while words < 0:
        slots, known, room = np.zeros(room, np.int32), np.empty(room // 2, np.int64), 2 * room
        words = _number_words(keys, slots, known, tokens)
    starts = np.empty(words + 1, np.int32)
    suffixes = _sort_suffixes(tokens, order, starts)
    marks = np.zeros((order, len(keys) // 64 + 1, 2), np.int64)
    return Segment(sign, known[:words].copy(), slots, tokens, suffixes, starts, marks)


def empty_context(segment: Segment) -> tuple[int, int]:
    """Give what a segment adds to the `FOLLOWERS` and the `DISTINCT` of the empty context."""
    first, end = int(segment.starts[_FIRST_PREDICTED]), len(segment.suffixes)
    return segment.sign * (end - first), segment.sign * _count_marks(segment.marks[0], first, end)


@inline
def _slot_of(slots: Narrow, keys: Ints, key: int) -> int:
    """Find the slot that holds a key's word, or the free one where it would go."""
    slot = high_product(times(key, GOLDEN), len(slots))
    while slots[slot] != _NO_WORD and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _number_words(text: Ints, slots: Narrow, keys: Ints, tokens: Narrow) -> int:
    """Fill the last three arrays for a text of keys. Give the words, or -1 if `keys` is full."""
    keys[_NO_WORD] = GAP
    keys[1] = BEGIN
    slots[_slot_of(slots, keys, BEGIN)] = 1
    words = _FIRST_PREDICTED
    for position in range(len(text)):
        key = text[position]
        slot = _slot_of(slots, keys, key)
        if slots[slot] == _NO_WORD and key != GAP:
            if words == len(keys):
                return -1
            keys[words] = key
            slots[slot] = words
            words += 1
        tokens[position] = slots[slot]
    return words


@kernel
def _sort_suffixes(tokens: Narrow, order: int, starts: Narrow) -> Narrow:
    """Sort the positions by their first `order` words, from the last word on, and fill `starts`."""
    size = len(tokens) - order
    suffixes = np.empty(size, np.int32)
    spare = np.empty(size, np.int32)
    cursors = np.empty(len(starts), np.int32)
    for position in range(size):
        suffixes[position] = position
    for depth in range(order - 1, -1, -1):
        for word in range(len(starts)):
            cursors[word] = 0
        for position in range(size):
            cursors[tokens[position + depth]] += 1
        total = 0
        for word in range(len(starts)):
            starts[word] = total
            total += as_int(cursors[word])
            cursors[word] = starts[word]
        for rank in range(size):
            position = as_int(suffixes[rank])
            word = as_int(tokens[position + depth])
            spare[cursors[word]] = position
            cursors[word] += 1
        suffixes, spare = spare, suffixes
    return suffixes


@kernel
def mark(segment: Segment, elsewhere: Narrow) -> None:
    """Mark each n-gram that has no count without this segment's sentences.

    `elsewhere[position, length - 1]` is that count, for the n-gram that ends at a position of the
    text. It has no rows for a memory's first segment.
    """
    tokens, suffixes, marks = segment.tokens, segment.suffixes, segment.marks
    for rank in range(segment.starts[1], len(suffixes)):
        position = suffixes[rank]
        earlier = suffixes[rank - 1]
        is_first = False
        for depth in range(len(marks)):
            if tokens[position + depth] == _NO_WORD:
                break
            is_first = is_first or tokens[position + depth] != tokens[earlier + depth]
            if is_first and (len(elsewhere) == 0 or elsewhere[position + depth, depth] == 0):
                marks[depth, rank >> 6, _BITS] |= 1 << (rank & 63)
    for depth in range(len(marks)):
        for block in range(1, marks.shape[1]):
            before = marks[depth, block - 1]
            marks[depth, block, _BEFORE] = before[_BEFORE] + count_ones(before[_BITS])


@inline
def _marks_before(marks: Ints, rank: int) -> int:
    """Count the marks of one length below a rank, with one cache line."""
    below = marks[rank >> 6, _BITS] & ~(-1 << (rank & 63))
    return as_int(marks[rank >> 6, _BEFORE]) + count_ones(below)


@kernel
def _count_marks(marks: Ints, low: int, high: int) -> int:
    """Count the marks of one length in a range of suffixes."""
    return _marks_before(marks, high) - _marks_before(marks, low)


class _Search(NamedTuple):
    """Room for matching a stream. The first four arrays have an entry for each position."""

    words: Narrow
    lows: Narrow
    highs: Narrow
    """With `lows`, the range of suffixes of the longest n-gram found so far."""
    lengths: Narrow
    found: Narrow
    """The positions that are still matching, from the last to the first."""
    sizes: Narrow
    """For a binary search: by position, how many suffixes are left."""
    searching: Narrow


@inline
def _find_words(segment: Segment, keys: Ints, search: _Search) -> int:
    """Match each key as a unigram, and give how many were found."""
    many = 0
    for position in range(len(keys) - 1, -1, -1):
        word = segment.slots[_slot_of(segment.slots, segment.keys, keys[position])]
        search.words[position] = word
        search.lows[position] = segment.starts[word]
        search.highs[position] = segment.starts[word + 1]
        search.lengths[position] = 0
        search.found[many] = position
        many += one_if(word != _NO_WORD) & one_if(segment.starts[word + 1] > segment.starts[word])
    return many


@inline
def _start_longer(search: _Search, many: int, length: int, fork: int) -> int:
    """Keep the positions whose context has matched too, and start each at that one's range.

    It goes backwards through the stream, so that no range is overwritten before it is read.
    """
    kept = 0
    for i in range(many):
        position = search.found[i]
        before = max(min(position, fork) - 1, 0)
        search.sizes[position] = search.highs[before] - search.lows[before]
        search.highs[position] = search.lows[before]
        search.lows[position] = search.lows[before]
        search.found[kept] = position
        search.searching[kept] = position
        kept += one_if(search.lengths[before] == length) & one_if(min(position, fork) > 0)
    return kept


@inline
def _narrow(segment: Segment, search: _Search, many: int, depth: int) -> int:
    """Narrow each range to the suffixes that have its word at a depth. Give how many have any.

    The binary searches for both ends of all the ranges take a step in turn, so their loads overlap
    and nothing branches on the text.
    """
    following, suffixes, active = segment.tokens[depth:], segment.suffixes, many
    while active:
        stepping, active = active, 0
        for i in range(stepping):
            position = search.searching[i]
            word, size = search.words[position], search.sizes[position]
            low, high, half = search.lows[position], search.highs[position], size >> 1
            search.lows[position] = low + half * one_if(following[suffixes[low + half]] < word)
            search.highs[position] = high + half * one_if(following[suffixes[high + half]] <= word)
            search.sizes[position] = size - half
            search.searching[active] = position
            active += one_if(size - half > 1)
    kept = 0
    for i in range(many):
        position = search.found[i]
        word, low, high = search.words[position], search.lows[position], search.highs[position]
        search.lows[position] = low + one_if(following[suffixes[low]] < word)
        search.highs[position] = high + one_if(following[suffixes[high]] <= word)
        search.found[kept] = position
        kept += one_if(search.highs[position] > search.lows[position])
    return kept


@inline
def _note(segment: Segment, search: _Search, many: int, length: int, counts: Narrow) -> None:
    """Add the n-grams of a length that have been found to the three rows of `counts`."""
    for i in range(many):
        position = search.found[i]
        search.lengths[position] = length
        counts[COUNT, position] += segment.sign * (search.highs[position] - search.lows[position])
    if length == len(segment.marks):
        return
    marks = segment.marks[length]
    for i in range(many):
        position = search.found[i]
        low, high = search.lows[position], search.highs[position]
        distinct = _marks_before(marks, high) - _marks_before(marks, low)
        counts[DISTINCT, position] += segment.sign * distinct
        if segment.tokens[segment.suffixes[low] + length] == _NO_WORD:
            low = _after_sentence_ends(segment, low, high, length)
        counts[FOLLOWERS, position] += segment.sign * (high - low)


@inline
def _after_sentence_ends(segment: Segment, low: int, high: int, depth: int) -> int:
    """Skip the first suffixes of a range, which have a gap at a depth, by a binary search."""
    if segment.tokens[segment.suffixes[high - 1] + depth] == _NO_WORD:
        return high
    while low < high:
        middle = (low + high) >> 1
        if segment.tokens[segment.suffixes[middle] + depth] == _NO_WORD:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def add_counts(segment: Segment, keys: Ints, fork: int, counts: Narrow) -> None:
    """Add to `counts[length - 1, :, position]` those of the n-gram that ends at each of some keys.

    The keys from `fork` on are alternatives, which each follow the one before `fork`. There is a
    pass for each length, over the positions whose context and suffix the pass before found.
    """
    room = np.empty((7, len(keys)), np.int32)
    search = _Search(room[0], room[1], room[2], room[3], room[4], room[5], room[6])
    many = _find_words(segment, keys, search)
    for length in range(1, len(counts) + 1):
        _note(segment, search, many, length, counts[length - 1])
        if length < len(counts):
            many = _narrow(segment, search, _start_longer(search, many, length, fork), length)
