"""A store whose size nears the fingerprint plus the entropy of the values. It has no perfect hash.

An n-gram's record is a string of bits: its fingerprint, then a prefix code for each kind of value.
The store is one array of bits, in which a key chooses four positions, and the XOR of the strings
that start there begins with the record. Each bit of each record is one equation, so a record costs
only its own length. The positions lie in four consecutive segments, as in a binary fuse filter
(Graf and Lemire, 2022), so the equations can be solved with 10% more bits than their number.
"""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, Record, frozen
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
    set_fields,
    start_finding,
)
from gramserve.stores.protocol import Matches
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import load, prefetch, shift_right
from gramserve.succinct.parts import within_part
from gramserve.succinct.prefix_code import PrefixCode, decode_rank

_WAYS = 4
_EQUATIONS_PER_PART = 800_000
_SMALLEST_SHIFT = 8
"""A segment is longer than any record, so the four bits of an equation are distinct."""
_UNIT = 1 << _SMALLEST_SHIFT


@inline
def _position(key: int, parts: int, salt: int, segments: int, shift: int, way: int) -> int:
    """Where one of a key's strings starts in its part. The first ascends with the key."""
    first = (within_part(key, parts) * (segments - _WAYS + 1) << shift) >> 31
    if way == 0:
        return first
    offset = shift_right(extend(key, salt, 0), 16 * way) & ((1 << shift) - 1)
    return (first >> shift << shift) + (way << shift) + offset


@kernel
def _write_equations(
    keys: Ints,
    strings: Ints,
    lengths: Ints,
    shape: tuple[int, int, int, int],
    equations: Ids,
    targets: Bytes,
) -> None:
    """Row f of `strings` and `lengths` holds field f of every record."""
    parts, salt, segments, shift = shape
    starts, equation = np.empty(_WAYS, np.int64), 0
    for i in range(len(keys)):
        for way in range(_WAYS):
            starts[way] = _position(keys[i], parts, salt, segments, shift, way) - equation
        for field in range(len(strings)):
            for bit in range(lengths[field, i]):
                for way in range(_WAYS):
                    equations[equation, way] = starts[way] + equation
                targets[equation] = (strings[field, i] >> bit) & 1
                equation += 1


def _build_order(building: Building, order: Order) -> None:
    work, codes = building.work, {}
    for value, book in order.books.items():
        code = (
            PrefixCode.fit(book.frequencies)
            if len(book.frequencies)
            else PrefixCode.fixed(book.bits)
        )
        table = building.sections[f"{order.name(value)}.code"] = code.table()
        order.saved[value.name.lower()]["code_entries"], codes[value] = len(table), code
    fingerprint = PrefixCode.fixed(building.settings.fingerprint_bits)

    def records(rows: slice) -> Ints:
        """The strings, and their lengths, by field."""
        fields = [code.encode(order.codes[value][rows]) for value, code in codes.items()]
        return np.array([fingerprint.encode(order.keys[rows] & 0xFFFFFFFF), *fields]).swapaxes(0, 1)

    total = sum(
        work.map(lambda rows: int(records(rows)[1].sum()), work.partitions(len(order.keys)))
    )
    parts = max(total // _EQUATIONS_PER_PART, 1)
    shift = order.saved["shift"] = max(int(math.log(total / parts, 2.91) - 0.5), _SMALLEST_SHIFT)

    def solve(rows: slice, salt: int) -> retrieval.Solved | None:
        strings, lengths = map(frozen, records(rows))
        size = int(lengths.sum())
        slack = max(1.075, 0.77 + 0.305 * math.log(600_000) / math.log(size + 2))
        slack += 0.025 + salt / 200  # a record's equations lie together, which needs more room
        segments = max(math.ceil(size * slack / (1 << shift)), _WAYS)
        equations, targets = np.empty((size, _WAYS), np.uint32), np.empty(size, np.uint8)
        _write_equations(
            order.keys[rows], strings, lengths, (parts, salt, segments, shift), equations, targets
        )
        cells = (segments << shift) + _UNIT
        if (steps := peeling.peel(equations, cells)) is None:
            return None
        solution = peeling.solve(equations, steps, targets, cells)
        return retrieval.Solved(segments, cells // _UNIT, np.packbits(solution, bitorder="little"))

    retrieval.solve_parts(building, order, parts, solve)


def _open(order: Opening) -> None:
    retrieval.open_parts(order)
    start = 8 * order.file.offset(order.name("cells"), order.saved["units"] * _UNIT // 8)
    set_fields(
        order.rows[OWN, 0],
        start=start,
        bits=order.saved["fingerprint_bits"],
        shift=order.saved["shift"],
    )
    for value in order.bits:
        entries = order.saved[value.name.lower()]["code_entries"]
        table = order.file.offset(f"{order.name(value)}.code", 4 * entries)
        set_fields(order.rows[value, 0], code=table, code_mask=entries - 1)


@inline
def _locate(memory: Bytes, row: Record, count: int, nodes: Ints, matches: Matches) -> None:
    """Set the first rows of the scratch to where each key's strings start, and prefetch them."""
    start, parts, shift = row.start, row.parts, row.shift
    for i in range(count):
        key = nodes[matches.at[i]]
        salt, segments, units = retrieval.part_entry(memory, row, key)
        for way in range(_WAYS):
            bit = start + units * _UNIT + _position(key, parts, salt, segments, shift, way)
            matches.scratch[way, i] = bit
            prefetch(memory, bit >> 3)


@inline
def _string(memory: Bytes, starts: Ints, i: int, skipped: int) -> int:
    """The next 57 bits or more of a record."""
    bits = 0
    for way in range(_WAYS):
        bit = starts[way, i] + skipped
        bits ^= shift_right(load(memory, bit >> 3), bit & 7)
    return bits


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    row, count = layout[order - 1, OWN, 0], start_finding(layout, order, count, matches)
    _locate(memory, row, count, matches.nodes[order - 1], matches)
    mask = (1 << row.bits) - 1
    for i in range(count):
        differs = _string(memory, matches.scratch, i, 0) ^ matches.values[i]
        matches.lengths[matches.at[i]] += differs & mask == 0


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    row, skipped = layout[order - 1, OWN, 0], matches.scratch[_WAYS]
    _locate(memory, row, count, matches.nodes[order - 1], matches)
    skipped[:count] = row.bits
    for field in range(value + 1):  # the codes before the one that is wanted say where it starts
        table, mask = layout[order - 1, field, 0].code, layout[order - 1, field, 0].code_mask
        for i in range(count if table else 0):
            bits = _string(memory, matches.scratch, i, skipped[i])
            matches.values[i], length = decode_rank(memory, table, mask, bits)
            skipped[i] += length
    decode(memory, layout[order - 1, value, 0], count, matches.values)


STORE = hashed_store(
    "entropy",
    (*retrieval.FIELDS, "shift", "code", "code_mask"),
    each_order(_build_order),
    _open,
    retrieval.SETTINGS,
    find=find,
    read=read,
)
