"""The lossy dictionary of Pagh and Rodler (2001), as Levenberg uses it for a language model.

There are two tables of cells, shared by all orders. An n-gram goes into its cell of the first table
if that is free, or else its cell of the second, or else is left out. The heaviest go in first, so
those left out are rare. A cell is a fingerprint, which is 0 only in a free cell, and a code for
each kind of value: quantised counts, or a probability and a backoff. A place is a cell.
"""

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, StoredOrder, compute_keys, hashed_store, set_fields
from gramserve.stores.protocol import Matches, Value, open_records, packed_of
from gramserve.stores.values import decode
from gramserve.succinct import packed
from gramserve.succinct.hashing import extend, part_of
from gramserve.succinct.intrinsics import high_product, one_if


@inline
def cell_of(key: int, table: int, table_cells: int) -> int:
    """A key's cell in table 0 or 1, counted from the start of its part. It is one hash."""
    return table * table_cells + high_product(extend(key, table, 0), table_cells)


@inline
def fingerprint_of(key: int, bits: int) -> int:
    """A fingerprint made from a key's low half. It is never 0, which marks a free cell."""
    return 1 + high_product(key << 32, (1 << bits) - 1)


def _open(order: StoredOrder) -> None:
    parts, cells, cell = (order.saved[name] for name in ("parts", "part_cells", "cell"))
    widths = {KEYS: cell["fingerprint"]} | {
        v: cell[v.name.lower()] for v in Value if v.name.lower() in cell
    }
    open_records(order.file, "cells", parts * cells, widths, order.rows[:, 0])
    set_fields(order.rows[KEYS, 0], parts=parts, part_cells=cells)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: look for each key's fingerprint in its two cells.

    A look-up costs two cache misses, which are prefetched.
    """
    row = layout[order - 1, KEYS, 0]
    count = compute_keys(layout, order, count, matches)
    fingerprints, parts, size = packed_of(row), row.parts, row.part_cells
    keys, cells, places = matches.values, matches.scratch, matches.places[order - 1]
    for i in range(count):
        for table in range(2):
            cells[table, i] = part_of(keys[i], parts) * size + cell_of(keys[i], table, size >> 1)
            packed.fetch(memory, fingerprints, cells[table, i])
    for i in range(count):
        wanted = fingerprint_of(keys[i], fingerprints.bits)
        in_first = packed.read(memory, fingerprints, cells[0, i]) == wanted
        in_second = packed.read(memory, fingerprints, cells[1, i]) == wanted
        places[matches.positions[i]] = cells[one_if(not in_first), i]
        matches.lengths[matches.positions[i]] += one_if(in_first | in_second)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: decode a field of the cell that `find` has just read."""
    row, places = layout[order - 1, value, 0], matches.places[order - 1]
    for i in range(count):
        matches.values[i] = packed.read(memory, packed_of(row), places[matches.positions[i]])
    decode(memory, row, count, matches.values)


STORE = hashed_store(("parts", "part_cells"), _open, find=find, read=read)
