"""Writing the bit-packed records that `succinct.packed` reads."""

from collections.abc import Callable, Sequence

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, frozen
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.packed import fields_at, packed_size


def pack(fields: Sequence[Array], widths: Sequence[int]) -> Bytes:
    """Interleave equally long arrays of integers as records."""
    size = packed_size(len(fields[0]), widths)
    words = np.zeros(size // 8 + 2, np.int64)
    for values, field in zip(fields, fields_at(0, widths), strict=True):
        _write_field(words, frozen(values.astype(np.int64, copy=False)), *field)
    return words.view(np.uint8)[:size]


def pack_column(
    work: Workspace, length: int, widths: Sequence[int], fields: Callable[[slice], Sequence[Array]]
) -> Column:
    """Pack records a partition at a time, from a function that gives any range of their fields."""
    column = work.column(np.uint8, packed_size(length, widths))
    if len(column) == 0:
        return column
    work.run(
        lambda rows: column.write(packed_size(rows.start, widths), pack(fields(rows), widths)),
        work.partitions(length),
    )
    return column


@inline
def write_bits(words: Ints, bit: int, bits: int, value: int) -> None:
    """Write a value's low bits at a bit of `words`, whose bits there are 0.

    It is written to two 64-bit words, whether or not it reaches the second.
    """
    value &= (1 << bits) - 1
    word, shift = bit >> 6, bit & 63
    words[word] |= value << shift
    words[word + 1] |= (value >> 1) >> (63 - shift)  # a shift by 64 is undefined


@kernel
def _write_field(words: Ints, values: Ints, start: int, stride: int, bits: int) -> None:
    """Write `values` as one `Packed` field of the records in `words`, whose bits there are 0."""
    for index in range(len(values)):
        write_bits(words, start + index * stride, bits, values[index])
