"""Writing the arrays that `succinct.blocks` describes and reads."""

from collections.abc import Callable

import numpy as np

from gramserve.arrays import Array, Ints, frozen, offsets_of
from gramserve.building.stores.packing import pack_column, write_bits
from gramserve.building.workspace import Column, Workspace
from gramserve.container.writer import Sections
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.blocks import BLOCK_BITS, BLOCK_SIZE, OFFSET_SHIFT, WIDTH_BITS
from gramserve.succinct.intrinsics import bit_length, one_if

_SPARE_WORDS = 3
"""A block takes at most this many 64-bit words more than one for each of its numbers."""


def add_patched(
    work: Workspace, sections: Sections, name: str, length: int, numbers: Callable[[slice], Array]
) -> None:
    """Add an array of `length` numbers to the sections, in patched blocks.

    `numbers` gives any range of them.
    """
    _add(work, sections, name, length, numbers, _write_patched)


def add_ranges(
    work: Workspace, sections: Sections, name: str, length: int, firsts: Callable[[slice], Array]
) -> None:
    """Add an array of `length` consecutive ranges of rows to the sections, in blocks.

    `firsts` gives the first row of any of the ranges, or of the one that would come next.
    """

    def with_last_end(rows: slice) -> Array:
        return firsts(slice(rows.start, rows.stop + 1))

    _add(work, sections, name, length, with_last_end, _write_ranges)


def _add(
    work: Workspace,
    sections: Sections,
    name: str,
    length: int,
    numbers: Callable[[slice], Array],
    write: Callable[[Ints, Ints, Ints], int],
) -> None:
    """Code numbers into blocks with `write`, and add those and their directory to the sections.

    A partition is whole blocks, so each is coded alone and then moved to its place.
    """

    def encode(rows: slice) -> tuple[Column, Column]:
        entries = np.empty(-((rows.start - rows.stop) >> BLOCK_BITS), np.int64)
        words = np.zeros(len(entries) * (BLOCK_SIZE + _SPARE_WORDS) + 1, np.int64)
        size = write(frozen(numbers(rows).astype(np.int64, copy=False)), words, entries)
        return work.keep(words.view(np.uint8)[:size]), work.keep(entries)

    pieces = list(work.map(encode, work.partitions(length)))
    starts = offsets_of(np.array([len(data) for data, _ in pieces], np.int64))
    entries = work.join(np.int64, [own for _, own in pieces])
    blocks_per_piece = work.rows >> BLOCK_BITS

    def moved(rows: slice) -> list[Array]:
        return [entries[rows] + (starts[np.r_[rows] // blocks_per_piece] << OFFSET_SHIFT)]

    width = int(starts[-1]).bit_length() + OFFSET_SHIFT
    sections[name] = work.join(np.uint8, [data for data, _ in pieces])
    sections[f"{name}.directory"] = pack_column(work, len(entries), [width], moved)


@inline
def _entry(bit: int, low: int, high: int) -> int:
    """The directory's entry for a block that starts at a bit, which is the first of a byte."""
    return (bit >> 3) << OFFSET_SHIFT | low << WIDTH_BITS | high


@inline
def _best_widths(numbers: Ints, tally: Ints) -> tuple[int, int]:
    """Choose the `low` and `high` that make a patched block smallest. `tally` is scratch."""
    widest = 0
    for width in range(len(tally)):
        tally[width] = 0
    for number in numbers:
        tally[bit_length(number)] += 1
        widest = max(widest, bit_length(number))
    best_low, fewest_bits, flagged = widest, BLOCK_SIZE * widest, 0
    for low in range(widest - 1, -1, -1):
        flagged += tally[low + 1]
        bits = BLOCK_SIZE * (low + 1) + flagged * (widest - low)
        if bits < fewest_bits:
            best_low, fewest_bits = low, bits
    return best_low, widest - best_low


@inline
def _write_flags(words: Ints, bit: int, flags: int) -> None:
    """Write a block's 64 flags, in halves."""
    write_bits(words, bit, 32, flags)
    write_bits(words, bit + 32, 32, flags >> 32)


@kernel
def _write_patched(numbers: Ints, words: Ints, entries: Ints) -> int:
    """Code `numbers` into `words`, which are 0, and fill `entries`. Return the bytes used."""
    tally = np.empty(BLOCK_SIZE + 1, np.int64)
    bit = 0
    for block in range(len(entries)):
        own = numbers[block * BLOCK_SIZE : (block + 1) * BLOCK_SIZE]
        low, high = _best_widths(own, tally)
        entries[block] = _entry(bit, low, high)
        for place in range(len(own)):
            write_bits(words, bit + place * low, low, own[place])
        bit += BLOCK_SIZE * low
        if high == 0:
            continue
        flags, patch_bit = 0, bit + BLOCK_SIZE
        for place in range(len(own)):
            patch = own[place] >> low
            write_bits(words, patch_bit, high, patch)
            flags |= one_if(patch != 0) << place
            patch_bit += high * one_if(patch != 0)
        _write_flags(words, bit, flags)
        bit = (patch_bit + 7) & ~7
    return bit >> 3


@kernel
def _write_ranges(firsts: Ints, words: Ints, entries: Ints) -> int:
    """Code ranges into `words`, which are 0, and fill `entries`. Return the bytes used.

    `firsts` has each range's first row, and then the last one's end.
    """
    bit = 0
    for block in range(len(entries)):
        own = firsts[block * BLOCK_SIZE : (block + 1) * BLOCK_SIZE + 1]
        base = greatest = own[0]
        for place in range(len(own)):
            base = min(base, own[place] - place)
            greatest = max(greatest, own[place] - place)
        low, high = bit_length(base + BLOCK_SIZE), bit_length(greatest - base)
        entries[block] = _entry(bit, low, high)
        write_bits(words, bit + BLOCK_SIZE, low, base + BLOCK_SIZE)
        flags, drift_bit = 0, bit + BLOCK_SIZE + low
        write_bits(words, drift_bit, high, own[0] - base)
        for place in range(1, len(own)):
            if own[place] - own[place - 1] != 1:
                flags |= 1 << (place - 1)
                drift_bit += high
                write_bits(words, drift_bit, high, own[place] - place - base)
        _write_flags(words, bit, flags)
        bit = (drift_bit + high + 7) & ~7
    return bit >> 3
