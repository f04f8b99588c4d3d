"""Arrays of bit-packed records: fields of any width side by side, least significant bit first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import load, prefetch, shift_right

MAX_BITS = 56
"""The widest field: one load of 8 bytes must hold it, wherever in a byte it starts."""
_STRIDE_MASK = 0xFFFF
"""No record has more bits."""


class Packed(NamedTuple):
    """One field of an array of records. All three numbers count bits."""

    start: int
    stride: int
    bits: int


@inline
def read(memory: Bytes, field: Packed, index: int) -> int:
    """Read one record's field, with one load. A bad index cannot reach outside `memory`."""
    bit = field.start + index * field.stride
    return shift_right(load(memory, bit >> 3), bit & 7) & ((1 << field.bits) - 1)


@inline
def _bit_of(field: Packed, index: int) -> int:
    """The bit at which a record's field starts.

    The mask lets a vector multiply the stride in two steps, not three.
    """
    return field.start + index * (field.stride & _STRIDE_MASK)


@inline
def byte_of(field: Packed, index: int) -> int:
    """The offset that `read` loads from. Loops of this and of `extract` are vectorised."""
    return shift_right(_bit_of(field, index), 3)


@inline
def extract(field: Packed, index: int, loaded: int) -> int:
    """Take a record's field from the 64 bits at its `byte_of`."""
    return shift_right(loaded, _bit_of(field, index) & 7) & ((1 << field.bits) - 1)


@inline
def read_all(memory: Bytes, field: Packed, count: int, indices: Ints, values: Ints) -> None:
    """Set the first `count` values to the field of the records at `indices`.

    The loads have a loop to themselves, which is so short that a hundred can be under way at once.
    """
    for i in range(count):
        values[i] = byte_of(field, indices[i])
    for i in range(count):
        values[i] = load(memory, values[i])
    for i in range(count):
        values[i] = extract(field, indices[i], values[i])


@inline
def fetch(memory: Bytes, field: Packed, index: int) -> None:
    """Prefetch what `read` will load, which may lie in two cache lines."""
    byte = (field.start + index * field.stride) >> 3
    prefetch(memory, byte)
    prefetch(memory, byte + 7)


@inline
def fetch_start(memory: Bytes, field: Packed, index: int) -> None:
    """Prefetch the cache line in which a record's field starts, which nearly always holds it."""
    prefetch(memory, (field.start + index * field.stride) >> 3)


def fields_at(offset: int, widths: Sequence[int]) -> list[Packed]:
    """Describe each field of the records that start at a byte offset."""
    return [Packed(8 * offset + sum(widths[:i]), sum(widths), w) for i, w in enumerate(widths)]


def packed_size(length: int, widths: Sequence[int]) -> int:
    """The bytes that `length` records take."""
    return (length * sum(widths) + 7) // 8


def unpack(memory: Bytes, field: Packed, indices: Ints) -> Ints:
    values = np.empty(len(indices), np.int64)
    _read_field(frozen(memory), frozen(indices), values, *field)
    return values


@kernel
def _read_field(
    memory: Bytes, indices: Ints, values: Ints, start: int, stride: int, bits: int
) -> None:
    """Set `values` to a `Packed` field of the records at `indices`, with one load for each."""
    for i in range(len(indices)):
        values[i] = read(memory, Packed(start, stride, bits), indices[i])
