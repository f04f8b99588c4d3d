"""How stores hold probabilities, backoffs and counts: as codes for symbols.

A symbol is an integer that sorts as its value does: a count itself, or a float's bits, rearranged.
A code is the rank of a symbol in a table of the distinct symbols, the most frequent first (Guthrie
and Hepple, 2010, section 3.3). Where such a table would be too large to pay, as for whole
probabilities, a code is the symbol less the smallest symbol.

Dense values are codes in the order of the table's rows: all of the trie's, and every store's
unigrams.
"""

from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints, Record
from gramserve.container.reader import Container
from gramserve.runtime.jit import generic, implement, inline
from gramserve.stores import protocol
from gramserve.stores.protocol import Matches, Value, open_records, packed_of, section_name
from gramserve.succinct import packed
from gramserve.succinct.intrinsics import as_float, load, prefetch

CODEBOOK_FIELDS = ("book", "entries", "entry_bytes", "base")
"""In a layout: the table's offset, how many codes, an entry's size or 0; the least symbol."""

_MAGNITUDE = 0x7FFFFFFF
_CACHED_ENTRIES = 1 << 15
"""A table of up to this many entries stays in the cache, and needs no prefetching."""


def symbols_of(values: Array) -> Ints:
    """Turn values into integers that sort as they do. A count is its own symbol."""
    if values.dtype != np.float32:
        return values
    bits = values.view(np.int32)
    symbols: Ints = (bits ^ ((bits >> 31) & _MAGNITUDE)).astype(np.int64)
    return symbols


def numbers_of(symbols: Ints, dtype: np.dtype[np.generic]) -> Array:
    """Turn symbols back into values of a given type. This is the inverse of `symbols_of`."""
    if dtype != np.float32:
        return symbols
    bits = symbols.astype(np.int32)
    numbers: Floats = (bits ^ ((bits >> 31) & _MAGNITUDE)).view(np.float32)
    return numbers


@inline
def float_of(symbol: int) -> float:
    """The float that a symbol stands for. A negative float's symbol has its magnitude inverted."""
    inverted_bits = (symbol >> 31) & _MAGNITUDE
    return as_float(symbol ^ inverted_bits)


def open_codebooks(file: Container, n: int, saved: dict[str, Any], rows: Array) -> dict[Value, int]:
    """Fill in the codebook of each value's layout row, and return the bits of each one's codes."""
    held = {value: saved[value.name.lower()] for value in Value if value.name.lower() in saved}
    for value, book in held.items():
        row = rows[value]
        row["entries"], row["base"] = book["entries"], book.get("base", 0)
        if "base" not in book:
            size = book["entries"] * book["entry_bytes"]
            row["book"] = file.offset(f"{section_name(n, value)}.table", size)
            row["entry_bytes"] = 8 if book["entry_bytes"] == 8 else 4
    return {value: book["bits"] for value, book in held.items()}


def open_dense(file: Container, n: int, size: int, saved: dict[str, Any], rows: Array) -> None:
    """Fill in the layout row of each kind of value, for an order whose values are dense."""
    open_records(file, section_name(n, "values"), size, open_codebooks(file, n, saved, rows), rows)


@inline
def signed_entry(memory: Bytes, book: int, entry_bytes: int, index: int) -> int:
    """One load: a signed entry of 4 or 8 bytes from the table at offset `book`."""
    unused_bits = 64 - 8 * entry_bytes
    return load(memory, book + entry_bytes * index) << unused_bits >> unused_bits


@inline
def decode(memory: Bytes, row: Record, count: int, codes: Ints) -> None:
    """Replace the first `count` codes with their symbols, by the codebook of a layout row.

    It costs a load each if there is a table. A false positive may bring any code, so it is clamped.
    """
    book = row.book
    entry_bytes = row.entry_bytes
    base = row.base
    last_code = row.entries - 1
    for i in range(count):
        codes[i] = min(codes[i], last_code) + base
    if entry_bytes == 0:
        return
    if last_code > _CACHED_ENTRIES:
        for i in range(count):
            prefetch(memory, book + entry_bytes * codes[i])
    for i in range(count):
        codes[i] = signed_entry(memory, book, entry_bytes, codes[i])


@inline
def decode_one(memory: Bytes, row: Record, code: int) -> int:
    """Give the symbol of one code, by the codebook of a layout row."""
    index: int = min(code, row.entries - 1) + row.base
    if row.entry_bytes:
        return signed_entry(memory, row.book, row.entry_bytes, index)
    return index


@inline
def read_dense(memory: Bytes, row: Record, count: int, nodes: Ints, matches: Matches) -> None:
    """Set `matches.values` from dense values. `nodes` gives the table's row at each position.

    It costs a cache miss each, and the misses overlap.
    """
    codes = packed_of(row)
    positions = matches.positions
    values = matches.values
    for i in range(count):
        packed.fetch(memory, codes, nodes[positions[i]])
    for i in range(count):
        values[i] = packed.read(memory, codes, nodes[positions[i]])
    decode(memory, row, count, values)


@generic
def read_unigrams(memory: Bytes, layout: Array, value: int, count: int, matches: Matches) -> None:
    """Set `matches.values` to a value of the unigrams at `count` positions.

    They are read as dense values, unless a layout has other code for them.
    """


@inline
def _read_dense_unigrams(
    memory: Bytes, layout: Array, value: int, count: int, matches: Matches
) -> None:
    """Set `matches.values` from the unigrams' dense values, whose rows are their word ids."""
    read_dense(memory, layout[0, value, 0], count, matches.nodes[0], matches)


implement(read_unigrams, None, _read_dense_unigrams)


@inline
def read_values(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Set `matches.values` to a value of the n-grams of any order at `count` positions."""
    if order == 1:
        read_unigrams(memory, layout, value, count, matches)
    elif count:
        protocol.read(memory, layout, order, value, count, matches)
