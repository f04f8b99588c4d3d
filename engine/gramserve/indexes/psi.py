"""The compressed suffix array of Grossi and Vitter, with Sadakane's search on Psi alone.

A segment's text is its documents' words, with a `BOUNDARY` before, between and after them. Its
suffixes are sorted, and a *row* is a suffix's place in that order. Word ids ascend with their
bytes, so the rows that start with a phrase, or with a prefix of a word, are one range.

Psi gives for each row the row of the suffix that starts one word later. For `| b a | a |`:

    row      0    1       2             3      4          5
    suffix   |    | a |   | b a | a |   a |    a | a |    b a | a |
    Psi      0    3       5             0      1          4

Psi rises among the rows of one first word, so it is kept as gaps, in blocks of `BLOCK_ROWS`. A
block is a 4-bit class for each gap, and then each gap's offset within its class. The fixed width of
the classes lets the processor decode several gaps at once. Gaps wrap round at a power of two.

Row 0 is the last boundary, which nothing follows. Following Psi from any row spells its suffix, so
the text itself is not kept.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, offsets_of
from gramserve.building.stores.packing import write_bits
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import as_int, bit_length, load, one_if, prefetch, shift_right
from gramserve.succinct.packed import Packed

BOUNDARY = 0
"""The id of the empty word, which no text has."""
ABSENT = -1
BLOCK_BITS = 6
BLOCK_ROWS = 1 << BLOCK_BITS
SAMPLE_BITS = 6
SAMPLE_STEP = 1 << SAMPLE_BITS
"""Every position of the text that is a multiple of this is a sample, whose row is known."""

TABLES = {
    "words": ("first row",),
    "blocks": ("psi", "offset", "marks before"),
    "marks": ("place in block", "sample"),
    "samples": ("row", "boundaries before", "words before"),
}
"""The arrays of packed records, with their fields. The marks are the samples, in order of row."""
SIZES, FIRST_ROW, HEAD, OFFSET, MARKS_BEFORE, MARK_PLACE, MARK_SAMPLE = range(7)
SAMPLE_ROW, BOUNDARIES_BEFORE, WORDS_BEFORE, TEXT, STARTS, SLOTS = range(7, 13)
"""The rows of a `layout`: the sizes, each of those fields, and the vocabulary's three spans."""
ROWS, WORDS, GAPS = range(3)
"""The sizes: how many rows and words there are, and the offset of the first block."""

_CLASS_BITS = 4
_CLASS_BYTES = BLOCK_ROWS * _CLASS_BITS // 8
_WIDTHS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 23, 31], np.int64)
_MASKS = (1 << _WIDTHS) - 1
_LEAST_GAPS = 1 + offsets_of(1 << _WIDTHS)
_CACHE_LINE = 64


@inline
def read(memory: Bytes, layout: Ints, field: int, index: int) -> int:
    """Read one field of a record of one of `TABLES`."""
    return packed.read(memory, Packed(layout[field, 0], layout[field, 1], layout[field, 2]), index)


@inline
def fetch(memory: Bytes, layout: Ints, field: int, index: int) -> None:
    """Prefetch what `read` will load."""
    prefetch(memory, (layout[field, 0] + index * layout[field, 1]) >> 3)


@inline
def _start_of(memory: Bytes, layout: Ints, block: int) -> int:
    """The byte offset of a block's classes."""
    return as_int(layout[SIZES, GAPS]) + read(memory, layout, OFFSET, block)


@inline
def fetch_block(memory: Bytes, layout: Ints, block: int) -> None:
    """Prefetch a block's first two cache lines, which are usually all of it."""
    start = _start_of(memory, layout, block)
    prefetch(memory, start)
    prefetch(memory, start + _CACHE_LINE)


@inline
def _gap_after(memory: Bytes, start: int, row: int, bit: int) -> tuple[int, int]:
    """Decode the gap from a row to the next. Also return where the next gap's offset is.

    The row's block is at the byte `start`, and this gap's offset is at `bit`.
    """
    place = row & (BLOCK_ROWS - 1)
    kind = (load(memory, start + (place >> 1)) >> _CLASS_BITS * (place & 1)) & 0xF
    offset = shift_right(load(memory, bit >> 3), bit & 7) & _MASKS[kind]
    return _LEAST_GAPS[kind] + offset, bit + _WIDTHS[kind]


@inline
def _decode_up_to(memory: Bytes, layout: Ints, row: int) -> tuple[int, int, int]:
    """Return a row's Psi, and the `start` and `bit` from which `_gap_after` goes on."""
    block = row >> BLOCK_BITS
    start, psi = _start_of(memory, layout, block), read(memory, layout, HEAD, block)
    prefetch(memory, start + _CACHE_LINE)
    bit = 8 * (start + _CLASS_BYTES)
    for earlier in range(block << BLOCK_BITS, row):
        gap, bit = _gap_after(memory, start, earlier, bit)
        psi += gap
    return psi & ((1 << bit_length(layout[SIZES, ROWS])) - 1), start, bit


@inline
def psi_of(memory: Bytes, layout: Ints, row: int) -> int:
    """The row of the suffix that starts one word later. It decodes half a block on average."""
    return min(_decode_up_to(memory, layout, row)[0], as_int(layout[SIZES, ROWS]) - 1)


@inline
def rows_of(memory: Bytes, layout: Ints, word: int) -> tuple[int, int]:
    """The range of the rows that start with a word."""
    return read(memory, layout, FIRST_ROW, word), read(memory, layout, FIRST_ROW, word + 1)


@inline
def word_at(memory: Bytes, layout: Ints, row: int) -> int:
    """The word that a row starts with, by a binary search."""
    word, size = 0, as_int(layout[SIZES, WORDS])
    while size > 1:
        half = size >> 1
        word += half if read(memory, layout, FIRST_ROW, word + half) <= row else 0
        size -= half
    return word


@inline
def rows_to_words(memory: Bytes, layout: Ints, rows: Ints, scratch: Ints) -> None:
    """Replace each row with its `word_at`. As many searches go on together as fit in `scratch`."""
    for first in range(0, len(rows), len(scratch)):
        count, size = min(len(scratch), len(rows) - first), as_int(layout[SIZES, WORDS])
        for i in range(count):
            scratch[i] = 0
        while size > 1:
            half = size >> 1
            for i in range(count):
                is_later = read(memory, layout, FIRST_ROW, scratch[i] + half) <= rows[first + i]
                scratch[i] += half * one_if(is_later)
            size -= half
        for i in range(count):
            rows[first + i] = scratch[i]


@inline
def search_heads(memory: Bytes, layout: Ints, first: int, end: int, wanted: int) -> int:
    """Among some rows of one word, find the last block's head whose Psi is below `wanted`.

    Return its row, or `first` if there is none.
    """
    block = first >> BLOCK_BITS
    size = ((end - 1) >> BLOCK_BITS) - block + 1
    while size > 1:
        half = size >> 1
        block += half if read(memory, layout, HEAD, block + half) < wanted else 0
        size -= half
    return max(block << BLOCK_BITS, first)


@inline
def _scan(memory: Bytes, layout: Ints, row: int, end: int, low: int, high: int) -> tuple[int, int]:
    """From a row on, find the first whose Psi reaches `low`, and the first that reaches `high`.

    It stops at `end`, or at the end of the block.
    """
    psi, start, bit = _decode_up_to(memory, layout, row)
    stop = min(end, (row | (BLOCK_ROWS - 1)) + 1)
    while row < stop and psi < low:
        gap, bit = _gap_after(memory, start, row, bit)
        psi, row = psi + gap, row + 1
    first = row
    while row < stop and psi < high:
        gap, bit = _gap_after(memory, start, row, bit)
        psi, row = psi + gap, row + 1
    return first, row


@inline
def extend_from(
    memory: Bytes, layout: Ints, row: int, end: int, low: int, high: int
) -> tuple[int, int]:
    """Finish `extend`, given the row that `search_heads` found, and the end of the word's rows."""
    first, last = _scan(memory, layout, row, end, low, high)
    goes_on = row < last < end and last & (BLOCK_ROWS - 1) == 0
    if goes_on and read(memory, layout, HEAD, last >> BLOCK_BITS) < high:
        row = search_heads(memory, layout, last, end, high)
        last, _ = _scan(memory, layout, row, end, high, high)
    return first, last


@inline
def extend(memory: Bytes, layout: Ints, word: int, low: int, high: int) -> tuple[int, int]:
    """Given the range of rows of a phrase, give that of the phrase with a word before it.

    If there are none, the range is empty, and lies where they would be sorted.
    """
    first, end = rows_of(memory, layout, word)
    row = search_heads(memory, layout, max(first, 1), end, low)
    return extend_from(memory, layout, row, end, low, high)


@inline
def occurrences(low: int, high: int) -> int:
    """The count of a phrase with these rows. A boundary's is the number of documents."""
    return max(high - max(low, 1), 0)


def encode_gaps(psi: Array) -> tuple[Bytes, Ints]:
    """Give the blocks of Psi end to end, and the byte offset of each."""
    blocks = -(-len(psi) // BLOCK_ROWS)
    most_bytes = blocks * (_CLASS_BYTES + BLOCK_ROWS * int(_WIDTHS[-1]) // 8)
    words, offsets = np.zeros(most_bytes // 8 + 2, np.int64), np.empty(blocks, np.int64)
    return words.view(np.uint8)[: _write_blocks(psi, words, offsets)], offsets


@kernel
def _write_blocks(psi: Array, words: Ints, offsets: Ints) -> int:
    """Write the blocks into `words`, which start as zeros, and set `offsets`. Return the bytes."""
    mask = (1 << bit_length(len(psi))) - 1
    start = 0
    for block in range(len(offsets)):
        offsets[block] = start
        bit = 8 * (start + _CLASS_BYTES)
        first = block << BLOCK_BITS
        for row in range(first, min(first + BLOCK_ROWS, len(psi)) - 1):
            gap = ((as_int(psi[row + 1]) - psi[row] - 1) & mask) + 1
            kind = 0
            for larger in range(1, len(_WIDTHS)):
                kind += 1 if gap >= _LEAST_GAPS[larger] else 0
            write_bits(words, 8 * start + _CLASS_BITS * (row - first), _CLASS_BITS, kind)
            write_bits(words, bit, _WIDTHS[kind], gap - _LEAST_GAPS[kind])
            bit += _WIDTHS[kind]
        start = (bit + 7) >> 3
    return start
