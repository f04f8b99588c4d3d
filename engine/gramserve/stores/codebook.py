"""The codes that stores hold in place of values.

A code is the rank of a value in a table of the distinct values, the most frequent first (Guthrie
and Hepple, 2010, section 3.3). Where such a table would be too large to pay, as for whole
probabilities, a code is the value's symbol less the smallest symbol.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.building.table.histogram import histogram, symbols_of
from gramserve.building.table.table import Level, Value
from gramserve.building.workspace import Column, Workspace
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.runtime.jit import inline
from gramserve.stores.protocol import section_name
from gramserve.succinct.intrinsics import load, prefetch
from gramserve.succinct.packed import MAX_BITS
from gramserve.succinct.search import floor_indices

CODEBOOK_FIELDS = ("book", "entries", "entry_bytes", "base")
"""In a layout: the table's offset, how many codes, an entry's size or 0; the least symbol."""

_MAX_ENTRIES = 1 << 21
_CACHED_ENTRIES = 1 << 15


@dataclass(frozen=True)
class Codebook:
    """The coding of one column."""

    column: Column
    bits: int
    """The width of the largest code."""
    base: int
    entries: int
    """How many codes there are."""
    table: Array
    frequencies: Ints
    """How often each code occurs, in descending order. Empty if there is no table."""
    _ascending: Ints
    _ranks: Ints

    @classmethod
    def fit(cls, work: Workspace, column: Column) -> Self:
        symbols, frequencies = histogram(work, column)
        none = np.zeros(0, np.int64)
        low, high = symbols[np.array([0, -1])].tolist() if len(symbols) else (0, 0)
        plain_bits, rank_bits = (high - low).bit_length(), (len(symbols) - 1).bit_length()
        entry = np.dtype(np.int32 if -(1 << 31) <= low <= high < 1 << 31 else np.int64)
        saving = len(column) * (plain_bits - rank_bits) - 8 * entry.itemsize * len(symbols)
        # A small table is kept whatever it saves, since tiers need its ranks.
        pays = 0 < len(symbols) <= _MAX_ENTRIES and (saving > 0 or len(symbols) < len(column) / 64)
        if not pays and plain_bits <= MAX_BITS:
            return cls(column, plain_bits, low, high - low + 1, none, none, none, none)
        by_rank = np.argsort(-frequencies.array, kind="stable")
        ranks = np.empty(len(symbols), np.int64)
        ranks[by_rank] = np.arange(len(symbols))
        table, ranked = symbols[by_rank].astype(entry), frequencies[by_rank]
        return cls(column, rank_bits, 0, len(table), table, ranked, symbols.array.copy(), ranks)

    def codes(self, rows: slice) -> Ints:
        symbols = symbols_of(self.column[rows])
        if len(self.table) == 0:
            return symbols - self.base
        return self._ranks.take(floor_indices(self._ascending, symbols))

    def save(self, name: str, sections: Sections) -> dict[str, int]:
        """Add the table to the sections, and return what `open_codebooks` needs."""
        saved = {"bits": self.bits, "entries": self.entries}
        if len(self.table) == 0:
            return saved | {"base": self.base}
        sections[f"{name}.table"] = self.table
        return saved | {"entry_bytes": self.table.itemsize}


Codebooks = dict[Value, Codebook]


def fit_codebooks(work: Workspace, level: Level) -> Codebooks:
    return {value: Codebook.fit(work, level.values[value]) for value in sorted(level.values)}


def save_codebooks(books: Codebooks, n: int, sections: Sections) -> dict[str, Any]:
    return {v.name.lower(): book.save(section_name(n, v), sections) for v, book in books.items()}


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


@inline
def decode(memory: Bytes, row: Record, count: int, codes: Ints) -> None:
    """Replace codes with the symbols of their values. A false positive may bring any code."""
    book, entry_bytes, base, last = row.book, row.entry_bytes, row.base, row.entries - 1
    for i in range(count):
        codes[i] = min(codes[i], last) + base
    if entry_bytes == 0:
        return
    if last > _CACHED_ENTRIES:
        for i in range(count):
            prefetch(memory, book + entry_bytes * codes[i])
    unused = 64 - 8 * entry_bytes
    for i in range(count):
        codes[i] = load(memory, book + entry_bytes * codes[i]) << unused >> unused


@inline
def decode_one(memory: Bytes, row: Record, code: int) -> int:
    symbol: int = min(code, row.entries - 1) + row.base
    if row.entry_bytes:
        unused = 64 - 8 * row.entry_bytes
        symbol = load(memory, row.book + row.entry_bytes * symbol) << unused >> unused
    return symbol
