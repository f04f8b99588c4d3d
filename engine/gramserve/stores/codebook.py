"""The codes that stores hold in place of values.

A code is the rank of a value in a table of the distinct values, the most frequent first (Guthrie
and Hepple, 2010, section 3.3). Where such a table would be too large to pay, as for whole
probabilities, a code is the value's symbol less the smallest symbol.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record
from gramserve.container.reader import Container
from gramserve.container.writer import Sections
from gramserve.jit import inline
from gramserve.succinct.intrinsics import load, prefetch
from gramserve.succinct.packed import MAX_BITS
from gramserve.succinct.search import floor_indices
from gramserve.table.histogram import histogram, symbols_of
from gramserve.workspace import Column, Workspace

CODEBOOK_FIELDS = ("book", "entries", "entry_bytes", "base")
"""In a layout: the table's offset, its entries and their size (0 for none); the least symbol."""

_MAX_ENTRIES = 1 << 21
_CACHED_ENTRIES = 1 << 15


@dataclass(frozen=True)
class Codebook:
    """The coding of one column."""

    column: Column
    bits: int
    """The width of the largest code."""
    base: int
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
            return cls(column, plain_bits, low, none, none, none, none)
        by_rank = np.argsort(-frequencies.array, kind="stable")
        ranks = np.empty(len(symbols), np.int64)
        ranks[by_rank] = np.arange(len(symbols))
        table = symbols[by_rank].astype(entry)
        return cls(column, rank_bits, 0, table, frequencies[by_rank], symbols.array.copy(), ranks)

    def codes(self, rows: slice) -> Ints:
        symbols = symbols_of(self.column[rows])
        if len(self.table) == 0:
            return symbols - self.base
        return self._ranks.take(floor_indices(self._ascending, symbols))

    def save(self, name: str, sections: Sections) -> dict[str, Any]:
        """Add the table to the sections, and return what `open_codebook` needs."""
        if len(self.table) == 0:
            return {"base": self.base}
        sections[f"{name}.table"] = self.table
        return {"entries": len(self.table), "entry_bytes": self.table.itemsize}


def open_codebook(file: Container, name: str, saved: dict[str, Any], row: Record) -> None:
    """Fill the codebook's fields of a layout row."""
    if "base" in saved:
        row["base"] = saved["base"]
    else:
        row["entry_bytes"] = 8 if saved["entry_bytes"] == 8 else 4
        row["entries"] = saved["entries"]
        row["book"] = file.offset(f"{name}.table", saved["entries"] * saved["entry_bytes"])


@inline
def decode(memory: Bytes, row: Record, count: int, codes: Ints) -> None:
    """Replace codes with the symbols of their values."""
    book, entry_bytes, base = row.book, row.entry_bytes, row.base
    if entry_bytes == 0:
        for i in range(count):
            codes[i] += base
        return
    if row.entries > _CACHED_ENTRIES:
        for i in range(count):
            prefetch(memory, book + entry_bytes * codes[i])
    unused = 64 - 8 * entry_bytes
    for i in range(count):
        codes[i] = load(memory, book + entry_bytes * codes[i]) << unused >> unused
