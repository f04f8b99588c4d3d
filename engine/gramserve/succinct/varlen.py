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
    prefetch,
    shift_right,
    trailing_zeros,
    without_lowest_one,
)
from gramserve.succinct.packed import Packed

SAMPLE = 64


@inline
def _select(word: int, skipped: int) -> int:
    """The position of a word's set bit that has so many below it."""
    at = 0
    for width in (32, 16, 8):
        below = count_ones(shift_right(word, at) & ((1 << width) - 1))
        past = skipped >= below
        at, skipped = at + width * past, skipped - below * past
    word = shift_right(word, at)
    for _ in range(skipped):
        word = without_lowest_one(word)
    return at + trailing_zeros(word)


@inline
def _window(memory: Bytes, byte: int, shift: int) -> int:
    """64 bits of one of the two vectors, from a bit of the word at a byte offset."""
    return shift_right(load(memory, byte), shift) | load(memory, byte + 16) << 1 << (63 - shift)


@inline
def read_ranks(
    memory: Bytes, data: int, index: Packed, count: int, items: Ints, ranks: Ints
) -> None:
    for i in range(count):
        packed.fetch(memory, index, items[i] // SAMPLE)
    for i in range(count):
        ranks[i] = packed.read(memory, index, items[i] // SAMPLE)
        prefetch(memory, data + 16 * (ranks[i] >> 6))
        prefetch(memory, data + 16 * (ranks[i] >> 6) + 47)
    for i in range(count):
        byte, skipped = data + 16 * (ranks[i] >> 6), items[i] % SAMPLE
        marks = load(memory, byte) & (-1 << (ranks[i] & 63))
        for _ in range(SAMPLE):
            if count_ones(marks) > skipped:
                break
            skipped -= count_ones(marks)
            byte += 16
            marks = load(memory, byte)
        shift = _select(marks, skipped) & 63
        length = min(
            trailing_zeros(shift_right(_window(memory, byte, shift), 1)) + 1, packed.MAX_BITS
        )
        ranks[i] = (_window(memory, byte + 8, shift) & ((1 << length) - 1)) + (1 << length) - 2
