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


@inline
def _narrowed(segment: Segment, low: int, high: int, depth: int, word: int) -> tuple[int, int]:
    """Give the part of a range of suffixes that has a word at a depth. They agree before that.

    It makes two binary searches side by side, with no branch on the text.
    """
    first = end = low
    size = high - low
    while size > 1:
        half = size >> 1
        first += half * one_if(segment.tokens[segment.suffixes[first + half] + depth] < word)
        end += half * one_if(segment.tokens[segment.suffixes[end + half] + depth] <= word)
        size -= half
    first += one_if(segment.tokens[segment.suffixes[first] + depth] < word)
    end += one_if(segment.tokens[segment.suffixes[end] + depth] <= word)
    return first, end


@inline
def _note(segment: Segment, low: int, high: int, length: int, counts: Narrow) -> None:
    """Add an n-gram's range of suffixes to its three `counts`."""
    counts[COUNT] += segment.sign * (high - low)
    if length == len(segment.marks):
        return
    marks = segment.marks[length]
    counts[DISTINCT] += segment.sign * (_marks_before(marks, high) - _marks_before(marks, low))
    if segment.tokens[segment.suffixes[low] + length] == _NO_WORD:  # it ends some sentences
        _, low = _narrowed(segment, low, high, length, _NO_WORD)
    counts[FOLLOWERS] += segment.sign * (high - low)


@kernel
def add_counts(segment: Segment, keys: Ints, fork: int, counts: Narrow) -> None:
    """Add to `counts[length - 1, position]` those of the n-gram that ends at each of some keys.

    The keys from `fork` on are alternatives, which each follow the one before `fork`. There is a
    pass for each length, over the positions whose context and suffix the pass before found.
    """
    words = np.empty(len(keys), np.int32)
    lows = np.empty(len(keys), np.int32)
    highs = np.empty(len(keys), np.int32)
    lengths = np.zeros(len(keys), np.uint8)
    found = np.empty(len(keys), np.int32)
    many = 0
    for position in range(len(keys) - 1, -1, -1):  # so that no pass overwrites a range it needs
        word = segment.slots[_slot_of(segment.slots, segment.keys, keys[position])]
        words[position] = word
        lows[position] = segment.starts[word]
        highs[position] = segment.starts[word + 1]
        found[many] = position
        many += one_if(word != _NO_WORD) & one_if(highs[position] > lows[position])
    for length in range(1, len(segment.marks) + 1):
        for position in found[:many]:
            lengths[position] = length
            _note(segment, lows[position], highs[position], length, counts[length - 1, position])
        if length == len(segment.marks):
            break
        sought, many = many, 0
        for position in found[:sought]:
            before = min(position, fork) - 1
            if before >= 0 and lengths[before] == length:
                low, high = _narrowed(segment, lows[before], highs[before], length, words[position])
                lows[position] = low
                highs[position] = high
                found[many] = position
                many += one_if(high > low)
