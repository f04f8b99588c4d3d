"""The lines of one section of an ARPA file: a log probability, some words and perhaps a backoff."""

import re
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints
from gramserve.building.parsers.fields import Fields, Interned, parse_float, vocabulary_for
from gramserve.errors import InputError, quoted
from gramserve.io import RAW_ENCODING
from gramserve.io.lines import MAX_WORD, Block, word_too_long
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import (
    OVERRUN,
    VECTOR_BYTES,
    at_least_mask,
    one_if,
    trailing_zeros,
)
from gramserve.text.batch import Text
from gramserve.text.words import find_edges

LOG10_ZERO = -99.0
_LARGEST = 1e30
_LINE_FEED = ord("\n")


class Rows(NamedTuple):
    """The n-grams of a block."""

    order: int
    words: Interned
    probs: Array
    backoffs: Array
    clamped: int
    """How many log probabilities were positive, and have been read as 0."""


def parse_lines(order: int, block: Block) -> Rows:
    """Read a block of n-grams of one order. Raises `InputError` for its first bad line."""
    data = Text.of(block.data, np.array([0, len(block.data)])).data
    most = len(block.data) // (2 * order + 2) + 1
    probs, backoffs = np.empty((2, most), np.float32)
    edges, listed = np.empty((most * order + 1, 2), np.int64), np.empty(most * order, np.uint32)
    rows, words, stop = _read_lines(data, len(block.data), order, probs, backoffs, edges, listed)
    if stop < len(block.data):
        raise _fault(order, block.part(stop, block.data.index(b"\n", stop) + 1))
    vocabulary = vocabulary_for(words)
    ids = vocabulary.intern(data, edges[:words]).take(listed[: rows * order])
    probs, backoffs = probs[:rows], backoffs[:rows]
    clamped = int(np.count_nonzero(probs > 0))
    return Rows(order, Interned(vocabulary, ids), np.minimum(probs, 0), backoffs, clamped)


def _fault(order: int, line: Block) -> InputError:
    """Say what is wrong with a line at which `_read_lines` has stopped."""
    fields = Fields.of(line, line.text(RAW_ENCODING))
    if (size := fields.sizes[0]) not in (order + 1, order + 2):
        return line.error(
            0,
            f"a {order}-gram is a log probability, {order} word{'s' * (order > 1)} and perhaps a "
            f"backoff, but this line has {size} fields. Mend or remove it.",
        )
    numbers = np.arange(0, size, order + 1)
    for field, value in zip(numbers, fields.floats(numbers), strict=True):
        if not value < _LARGEST:
            word, problem = fields.words.word(field), "is not a number. Mend or remove the line."
            if re.fullmatch(rb"[-+]?\d*,\d+([eE][-+]?\d+)?", word):
                problem = "has a decimal comma. Write the file again with LC_ALL=C."
            elif b"nan" in word.lower() or value > 0:
                problem = "is NaN or infinite, so the estimate failed. Train the model again."
            what = "backoff" if field else "log probability"
            return line.error(0, f"the {what} {quoted(word)} {problem}")
    return line.error(0, word_too_long())


@inline
def _line_end(data: Bytes, position: int, size: int) -> int:
    """The offset of the next line feed, or `size` if there is none."""
    while position < size:
        from_feed_up = at_least_mask(data, position, _LINE_FEED)
        feeds = from_feed_up & ~at_least_mask(data, position, _LINE_FEED + 1)
        if feeds:
            return position + trailing_zeros(feeds)
        position += VECTOR_BYTES
    return size


@inline
def _logarithm(data: Bytes, start: int, end: int) -> float:
    """The number in `data[start:end]`, or NaN. Minus infinity becomes `LOG10_ZERO`."""
    value = parse_float(data, start, end)
    return LOG10_ZERO if value < -_LARGEST else value


@inline
def _short_word(data: Bytes, start: int, end: int) -> int:
    """A word of under 8 bytes as one number. A longer one gives a number that no other word has."""
    length = end - start
    return load_up_to(data, start, length) | length << 56 if length < 8 else -start


@kernel
def _read_lines(
    data: Bytes, size: int, order: int, probs: Array, backoffs: Array, edges: Ints, listed: Ids
) -> tuple[int, int, int]:
    """Read `size` bytes up to any bad line. Return how many rows, words and bytes were read.

    `edges` gets the start and end of each word, and `listed` gets `order` of its rows for each
    line. Files are sorted, so about half of the words repeat the one above them. A short one that
    does is not put in `edges` again, which spares hashing it.
    """
    fields = np.empty(size + OVERRUN + 2, np.int64)  # the start and end of each field of a line
    above = np.zeros(order, np.int64)
    rows = words = start = 0
    while start < size:
        end = _line_end(data, start, size)
        count = find_edges(data, start, end, fields, 0) >> 1
        if count:
            if count != order + 1 and count != order + 2:
                break
            prob, backoff = _logarithm(data, fields[0], fields[1]), 0.0
            if count == order + 2:
                backoff = _logarithm(data, fields[2 * count - 2], fields[2 * count - 1])
            longest, row_above = 0, max(rows - 1, 0)
            for column in range(order):
                first, last = fields[2 * column + 2], fields[2 * column + 3]
                longest = max(longest, last - first)
                word = _short_word(data, first, last)
                is_new = one_if(word != above[column])
                above[column] = word
                edges[words, 0], edges[words, 1] = first, last
                repeated = listed[row_above * order + column]
                listed[rows * order + column] = words if is_new else repeated
                words += is_new
            if not (prob < _LARGEST and backoff < _LARGEST and longest <= MAX_WORD):
                break
            probs[rows], backoffs[rows] = prob, backoff
            rows += 1
        start = end + 1
    return rows, words, start
