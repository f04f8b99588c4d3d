"""The Bloomier filter model of Talbot and Brants (2008), the baseline of Guthrie and Hepple.

A key chooses three cells, one in each third of its part, and their XOR is its record: a
fingerprint, then a code for each kind of value. It takes 1.23 cells for each n-gram.
"""

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.runtime.jit import inline
from gramserve.stores import retrieval
from gramserve.stores.hashed import KEYS, StoredOrder, compute_keys, hashed_store
from gramserve.stores.protocol import Matches, open_records, packed_of
from gramserve.stores.values import decode
from gramserve.succinct import packed
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import one_if, shift_right
from gramserve.succinct.packed import Packed

UNIT = 24
"""A part is a multiple of this many cells, so that it has three equal thirds and ends on a byte."""
_CHOICE_BITS = 21
"""How many bits of a hash choose the cell in each third."""


@inline
def cell_of(key: int, salt: int, units: int, third: int) -> int:
    """A key's cell in one third of a part that has `units` times `UNIT` cells. It is one hash."""
    length = units * (UNIT // 3)
    choice = shift_right(extend(key, salt, 0), _CHOICE_BITS * third) & ((1 << _CHOICE_BITS) - 1)
    return third * length + (choice * length >> _CHOICE_BITS)


def _open(order: StoredOrder) -> None:
    retrieval.open_parts(order)
    widths = {KEYS: order.saved["fingerprint_bits"]} | order.bits
    open_records(
        order.file, order.name("cells"), order.saved["units"] * UNIT, widths, order.rows[:, 0]
    )


@inline
def _retrieve(
    memory: Bytes, row: Record, field: Packed, count: int, nodes: Ints, matches: Matches
) -> None:
    """Set `matches.values` to one field of the records of `count` positions.

    `nodes` holds the key at each position. A key costs three cache misses, which are prefetched.
    """
    cells = matches.scratch
    for i in range(count):
        key = nodes[matches.positions[i]]
        salt, units, start = retrieval.part_entry(memory, row, key)
        for third in range(3):
            cells[third, i] = start * UNIT + cell_of(key, salt, units, third)
            packed.fetch(memory, field, cells[third, i])
    for i in range(count):
        matches.values[i] = 0
        for third in range(3):
            matches.values[i] ^= packed.read(memory, field, cells[third, i])


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: retrieve each fingerprint, and compare it with the key's low bits."""
    row = layout[order - 1, KEYS, 0]
    count = compute_keys(layout, order, count, matches)
    nodes, mask = matches.nodes[order - 1], (1 << row.bits) - 1
    _retrieve(memory, row, packed_of(row), count, nodes, matches)
    for i in range(count):
        position = matches.positions[i]
        matches.lengths[position] += one_if(matches.values[i] == nodes[position] & mask)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: retrieve each code from its three cells, and decode it."""
    row, nodes = layout[order - 1, value, 0], matches.nodes[order - 1]
    _retrieve(memory, layout[order - 1, KEYS, 0], packed_of(row), count, nodes, matches)
    decode(memory, row, count, matches.values)


STORE = hashed_store(retrieval.FIELDS, _open, find=find, read=read)
