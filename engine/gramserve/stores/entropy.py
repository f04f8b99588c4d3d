"""A store whose size nears the fingerprint plus the entropy of the values. It has no perfect hash.

An n-gram's record is a string of bits: its fingerprint, then a prefix code for each kind of value.
The store is one array of bits, in which a key chooses four positions, and the XOR of the strings
that start there begins with the record. Each bit of each record is one equation, so a record costs
only its own length. The positions lie in four consecutive segments, as in a binary fuse filter
(Graf and Lemire, 2022), so the equations can be solved with 10% more bits than their number.
"""

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.runtime.jit import inline
from gramserve.stores import retrieval
from gramserve.stores.hashed import KEYS, StoredOrder, compute_keys, hashed_store, set_fields
from gramserve.stores.protocol import Matches
from gramserve.stores.values import decode
from gramserve.succinct.hashing import extend, within_part
from gramserve.succinct.intrinsics import load, one_if, prefetch, shift_right
from gramserve.succinct.prefix_code import decode_rank

WAYS = 4
SMALLEST_SHIFT = 8
"""A segment is longer than any record, so the four bits of an equation are distinct."""
UNIT = 1 << SMALLEST_SHIFT
_OFFSET_BITS = 16
"""How many bits of a hash each string has, to choose its offset within its segment."""


@inline
def string_start(key: int, parts: int, salt: int, segments: int, shift: int, way: int) -> int:
    """Where one of a key's strings starts in its part. The first ascends with the key."""
    first = (within_part(key, parts) * (segments - WAYS + 1) << shift) >> 31
    if way == 0:
        return first
    offset = shift_right(extend(key, salt, 0), _OFFSET_BITS * way) & ((1 << shift) - 1)
    segment = (first >> shift) + way
    return (segment << shift) + offset


def _open(order: StoredOrder) -> None:
    retrieval.open_parts(order)
    start = 8 * order.file.offset(order.name("cells"), order.saved["units"] * UNIT // 8)
    set_fields(
        order.rows[KEYS, 0],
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
    """Set the first rows of the scratch to where each key's strings start, and prefetch them.

    `nodes` holds the key at each position. A key costs `WAYS` cache misses.
    """
    start, parts, shift = row.start, row.parts, row.shift
    for i in range(count):
        key = nodes[matches.positions[i]]
        salt, segments, units = retrieval.part_entry(memory, row, key)
        for way in range(WAYS):
            bit = start + units * UNIT + string_start(key, parts, salt, segments, shift, way)
            matches.scratch[way, i] = bit
            prefetch(memory, bit >> 3)


@inline
def _string(memory: Bytes, starts: Ints, i: int, skipped: int) -> int:
    """The 57 bits or more of record i that follow the first `skipped`, with `WAYS` loads.

    `starts` is the scratch, as `_locate` left it.
    """
    bits = 0
    for way in range(WAYS):
        bit = starts[way, i] + skipped
        bits ^= shift_right(load(memory, bit >> 3), bit & 7)
    return bits


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: compare the start of each record with the low bits of its key."""
    row = layout[order - 1, KEYS, 0]
    count = compute_keys(layout, order, count, matches)
    _locate(memory, row, count, matches.nodes[order - 1], matches)
    mask = (1 << row.bits) - 1
    for i in range(count):
        differs = _string(memory, matches.scratch, i, 0) ^ matches.values[i]
        matches.lengths[matches.positions[i]] += one_if(differs & mask == 0)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: decode each record's prefix codes, up to the one that is wanted.

    The records are located again, and each code costs `WAYS` loads and one table look-up.
    """
    row, skipped = layout[order - 1, KEYS, 0], matches.scratch[WAYS]
    _locate(memory, row, count, matches.nodes[order - 1], matches)
    skipped[:count] = row.bits
    for field in range(value + 1):  # the codes before the one that is wanted say where it starts
        table = layout[order - 1, field, 0].code
        mask = layout[order - 1, field, 0].code_mask
        if table == 0:  # the order has no value of this kind
            continue
        for i in range(count):
            bits = _string(memory, matches.scratch, i, skipped[i])
            matches.values[i], length = decode_rank(memory, table, mask, bits)
            skipped[i] += length
    decode(memory, layout[order - 1, value, 0], count, matches.values)


STORE = hashed_store((*retrieval.FIELDS, "shift", "code", "code_mask"), _open, find=find, read=read)
