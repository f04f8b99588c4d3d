"""The Bloomier filter model of Talbot and Brants (2008), the baseline of Guthrie and Hepple.

A key chooses three cells, one in each third of its part, and their XOR is its record: a
fingerprint, then a code for each kind of value. It takes 1.23 cells for each n-gram.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, Record
from gramserve.building.stores import peeling
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import retrieval
from gramserve.stores.codebook import decode
from gramserve.stores.hashed import (
    OWN,
    Building,
    Opening,
    Order,
    each_order,
    hashed_store,
    start_finding,
)
from gramserve.stores.protocol import Matches, open_records, packed_of
from gramserve.succinct import packed
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import shift_right
from gramserve.succinct.packed import Packed

_KEYS_PER_PART = 1 << 16
_CELLS_PER_KEY = 1.23
_UNIT = 24
"""A part is a multiple of this many cells, so that it has three equal thirds and ends on a byte."""


@inline
def _cell(key: int, salt: int, units: int, third: int) -> int:
    length = units * (_UNIT // 3)
    return third * length + (
        (shift_right(extend(key, salt, 0), 21 * third) & 0x1FFFFF) * length >> 21
    )


@kernel
def _choose_cells(keys: Ints, salt: int, units: int, equations: Ids) -> None:
    for i in range(len(keys)):
        for third in range(3):
            equations[i, third] = _cell(keys[i], salt, units, third)


def _build_order(building: Building, order: Order) -> None:
    widths = [building.settings.fingerprint_bits, *(book.bits for book in order.books.values())]

    def solve(rows: slice, salt: int) -> retrieval.Solved | None:
        keys = order.keys[rows]
        units = int(_CELLS_PER_KEY * len(keys) / _UNIT) + 2
        equations = np.empty((len(keys), 3), np.uint32)
        _choose_cells(keys, salt, units, equations)
        if (steps := peeling.peel(equations, units * _UNIT)) is None:
            return None
        targets = [keys, *(codes[rows] for codes in order.codes.values())]
        fields = [peeling.solve(equations, steps, field, units * _UNIT) for field in targets]
        return retrieval.Solved(units, units, packed.pack(fields, widths))

    retrieval.solve_parts(building, order, -(-len(order.keys) // _KEYS_PER_PART), solve)


def _open(order: Opening) -> None:
    retrieval.open_parts(order)
    widths = {OWN: order.saved["fingerprint_bits"]} | order.bits
    open_records(
        order.file, order.name("cells"), order.saved["units"] * _UNIT, widths, order.rows[:, 0]
    )


@inline
def _retrieve(
    memory: Bytes, row: Record, field: Packed, count: int, nodes: Ints, matches: Matches
) -> None:
    """Set `values` to one field of the records."""
    cells = matches.scratch
    for i in range(count):
        key = nodes[matches.at[i]]
        salt, units, start = retrieval.part_entry(memory, row, key)
        for third in range(3):
            cells[third, i] = start * _UNIT + _cell(key, salt, units, third)
            packed.fetch(memory, field, cells[third, i])
    for i in range(count):
        matches.values[i] = 0
        for third in range(3):
            matches.values[i] ^= packed.read(memory, field, cells[third, i])


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, OWN, 0], start_finding(layout, order, count, matches)
    nodes, mask = matches.nodes[order - 1], (1 << row.bits) - 1
    _retrieve(memory, row, packed_of(row), count, nodes, matches)
    for i in range(count):
        matches.lengths[matches.at[i]] += matches.values[i] == nodes[matches.at[i]] & mask


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    row = layout[order - 1, value, 0]
    _retrieve(
        memory, layout[order - 1, OWN, 0], packed_of(row), count, matches.nodes[order - 1], matches
    )
    decode(memory, row, count, matches.values)


STORE = hashed_store(
    "bloomier",
    retrieval.FIELDS,
    each_order(_build_order),
    _open,
    retrieval.SETTINGS,
    find=find,
    read=read,
)
