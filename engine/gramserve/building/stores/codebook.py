"""Choosing the codes that stand for values. `stores.values` describes and reads them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.building.stores.packing import pack_column
from gramserve.building.table.histogram import histogram
from gramserve.building.table.table import Level
from gramserve.building.workspace import Column, Workspace
from gramserve.container.writer import Sections
from gramserve.stores.protocol import Value, section_name
from gramserve.stores.values import symbols_of
from gramserve.succinct.packed import MAX_BITS
from gramserve.succinct.search import floor_indices

_MAX_ENTRIES = 1 << 21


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


def save_codebooks(codebooks: Codebooks, n: int, sections: Sections) -> dict[str, Any]:
    return {
        v.name.lower(): codebook.save(section_name(n, v), sections)
        for v, codebook in codebooks.items()
    }


def build_dense(work: Workspace, level: Level, n: int, sections: Sections) -> dict[str, Any]:
    codebooks = fit_codebooks(work, level)
    sections[section_name(n, "values")] = pack_column(
        work,
        len(level),
        [codebook.bits for codebook in codebooks.values()],
        lambda rows: [codebook.codes(rows) for codebook in codebooks.values()],
    )
    return save_codebooks(codebooks, n, sections)
