"""The dense variable-length code of Fredriksson and Nikitin (2007), with constant-time select.

Rank r is written as r + 2 without its top bit: ranks 0 and 1 take one bit, 2 to 5 take two, and so
on. A second bit vector marks where each code starts. The two vectors alternate, 64 bits of marks
and then 64 of codes, so a look-up finds both in one cache line. An index holds the position of
every 64th mark; as a code is at most 56 bits long, the scan from there is bounded.
"""

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import (
    count_ones,
    load,
    one_if,
    prefetch,
    shift_right,
    trailing_zeros,
    without_lowest_one,
)
from gramserve.succinct.packed import Packed

SAMPLE = 64
_WORD_BYTES = 8
_PAIR_BYTES = 2 * _WORD_BYTES
"""A word of marks and its word of codes."""
_READ_AHEAD = 3 * _PAIR_BYTES - 1
"""Most scans end within this many bytes of their sample."""


@inline
def _select(word: int, skipped: int) -> int:
    """The position of a word's set bit that has so many below it.

    Three halvings find its byte, and at most seven steps find the bit.
    """
    position = 0
    for width in (32, 16, 8):
        below = count_ones(shift_right(word, position) & ((1 << width) - 1))
        past = one_if(skipped >= below)
        position += width * past
        skipped -= below * past
    word = shift_right(word, position)
    for _ in range(skipped):
        word = without_lowest_one(word)
    return position + trailing_zeros(word)


@inline
def _window(memory: Bytes, byte: int, shift: int) -> int:
    """64 bits of one of the two vectors, from a bit of the word at a byte offset."""
    low = shift_right(load(memory, byte), shift)
    high = load(memory, byte + _PAIR_BYTES) << 1 << (63 - shift)  # a shift by 64 is undefined
    return low | high


@inline
def read_ranks(
    memory: Bytes, data: int, index: Packed, count: int, items: Ints, ranks: Ints
) -> None:
    """Set `ranks[i]` to the rank at position `items[i]` of the sequence, for `count` items.

    `data` is the offset of the two vectors, and `index` holds the sampled marks. An item costs
    about two cache misses, which are prefetched, and a scan over fewer than `SAMPLE` marks.
    """
    for i in range(count):
        packed.fetch(memory, index, items[i] // SAMPLE)
    sampled = ranks  # until its rank is known, each entry holds the position of its sampled mark
    for i in range(count):
        sampled[i] = packed.read(memory, index, items[i] // SAMPLE)
        byte = data + _PAIR_BYTES * (sampled[i] >> 6)
        prefetch(memory, byte)
        prefetch(memory, byte + _READ_AHEAD)
    for i in range(count):
        byte = data + _PAIR_BYTES * (sampled[i] >> 6)
        skipped = items[i] % SAMPLE
        marks = load(memory, byte) & (-1 << (sampled[i] & 63))
        for _ in range(SAMPLE):
            if count_ones(marks) > skipped:
                break
            skipped -= count_ones(marks)
            byte += _PAIR_BYTES
            marks = load(memory, byte)
        shift = _select(marks, skipped) & 63
        later_marks = shift_right(_window(memory, byte, shift), 1)
        length = min(trailing_zeros(later_marks) + 1, packed.MAX_BITS)
        code = _window(memory, byte + _WORD_BYTES, shift) & ((1 << length) - 1)
        ranks[i] = code + (1 << length) - 2
