"""Arrays of integers in blocks of 64, each with the bit widths that suit it. A read takes O(1).

A directory has an entry for each block: its byte offset, and two widths. There are two codes.

A *patched* array is for numbers that are mostly small. Each has `low` bits in place. A number that
needs more is flagged, and the rest of it is among the patches, which have `high` bits each. This is
patched frame of reference (Zukowski and others, 2006), with a bitmap to find a patch by its rank.

    64 x low bits | 64 flags | the patches          (the last two are left out if `high` is 0)

A *ranges* array gives each entry a range of rows, which starts where the one before ends. Most have
one row, so only the others are flagged. Entry i of a block starts at row `base + i + drift`, and
the drift changes only after a flag.

    64 flags | base + 64, in `low` bits | the first drift and one for each flag, in `high` bits each
"""

from typing import NamedTuple

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import count_ones, load, prefetch, shift_right
from gramserve.succinct.packed import Packed

BLOCK_BITS = 6
BLOCK_SIZE = 1 << BLOCK_BITS
WIDTH_BITS = 6
OFFSET_SHIFT = 2 * WIDTH_BITS
"""A directory's entry is the offset, above `low`, above `high`."""
FLAG_BYTES = 8

_WIDTH_MASK = (1 << WIDTH_BITS) - 1


class Blocks(NamedTuple):
    directory: Packed
    data: int
    """The byte offset of the first block."""


@inline
def fetch_entry(memory: Bytes, array: Blocks, index: int) -> None:
    """Prefetch what `entry_of` will load."""
    packed.fetch_start(memory, array.directory, index >> BLOCK_BITS)


@inline
def entry_of(memory: Bytes, array: Blocks, index: int) -> int:
    """The directory's entry for the block of an index, with one load."""
    return packed.read(memory, array.directory, index >> BLOCK_BITS)


@inline
def _unpack(array: Blocks, entry: int) -> tuple[int, int, int]:
    """Give a block's byte offset in the file, and its widths `low` and `high`."""
    start = array.data + (entry >> OFFSET_SHIFT)
    return start, (entry >> WIDTH_BITS) & _WIDTH_MASK, entry & _WIDTH_MASK


@inline
def _flags_before(flags: int, place: int) -> int:
    """How many of the flags below a place in the block are set."""
    return count_ones(flags & ~(-1 << place))


@inline
def fetch_patched(memory: Bytes, array: Blocks, entry: int, index: int) -> None:
    """Prefetch a number's low bits, and the flags, which the first patches follow."""
    start, low, _ = _unpack(array, entry)
    prefetch(memory, start + ((index & (BLOCK_SIZE - 1)) * low >> 3))
    prefetch(memory, start + 8 * low + FLAG_BYTES)


@inline
def read_patched(memory: Bytes, array: Blocks, entry: int, index: int) -> int:
    """Read one number, given its block's entry. It is three loads, and has no branch."""
    start, low, high = _unpack(array, entry)
    place = index & (BLOCK_SIZE - 1)
    flags_start = start + 8 * low
    flags = load(memory, flags_start)
    low_bits = packed.read(memory, Packed(8 * start, low, low), place)
    patches = Packed(8 * (flags_start + FLAG_BYTES), high, high)
    patch = packed.read(memory, patches, _flags_before(flags, place))
    all_if_flagged = -(shift_right(flags, place) & 1)
    return low_bits | (patch & all_if_flagged) << low


@inline
def fetch_range(memory: Bytes, array: Blocks, entry: int) -> None:
    """Prefetch the start of a block of ranges, which is usually all of it."""
    start, _, _ = _unpack(array, entry)
    prefetch(memory, start)
    prefetch(memory, start + 3 * FLAG_BYTES)


@inline
def read_range(memory: Bytes, array: Blocks, entry: int, index: int) -> tuple[int, int]:
    """Give an index's first row and the row after its last, with four loads from one block."""
    start, low, high = _unpack(array, entry)
    place = index & (BLOCK_SIZE - 1)
    flags = load(memory, start)
    base_bit = 8 * (start + FLAG_BYTES)
    undrifted = packed.read(memory, Packed(base_bit, low, low), 0) - BLOCK_SIZE + place
    drifts = Packed(base_bit + low, high, high)
    rank = _flags_before(flags, place)
    next_rank = rank + (shift_right(flags, place) & 1)
    first = undrifted + packed.read(memory, drifts, rank)
    return first, undrifted + 1 + packed.read(memory, drifts, next_rank)
