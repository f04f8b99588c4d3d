"""Quantising by binning (Federico and Bertoldi, 2006): equally many distinct values to a bin."""

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.table.histogram import histogram, numbers_of, symbols_of
from gramserve.table.table import Table
from gramserve.workspace import Column, Workspace

_SUM_ROWS = 1 << 18
"""Means are summed in pieces of this fixed size, so their rounding does not follow the budget."""


def quantise(work: Workspace, table: Table, bits: int) -> None:
    """Leave each column of each order with at most 2^bits distinct values. Unigrams stay whole."""
    for level in table.levels[1:]:
        for value, column in level.values.items():
            level.values[value] = _quantise_column(work, column, 1 << bits)


def _quantise_column(work: Workspace, column: Column, bins: int) -> Column:
    symbols, frequencies = histogram(work, column)
    if len(symbols) <= bins:
        return column
    firsts = _equal_bins(symbols.array, bins)
    mass, sums = np.zeros((2, len(firsts)))
    for rows in work.partitions(len(symbols), _SUM_ROWS):
        bin_of = np.searchsorted(firsts, np.arange(rows.start, rows.stop), "right") - 1
        weights = frequencies[rows].astype(np.float64)
        mass += np.bincount(bin_of, weights, len(firsts))
        sums += np.bincount(bin_of, weights * numbers_of(symbols[rows], column.dtype), len(firsts))
    means = sums / mass
    if column.dtype.kind == "i":
        means = np.rint(means).clip(-(2.0**63) + 1024, 2.0**63 - 1024)
    centres, edges = means.astype(column.dtype), symbols[firsts[1:]]

    def replace(rows: slice) -> Array:
        return np.asarray(centres[np.searchsorted(edges, symbols_of(column[rows]), "right")])

    return work.fill(column.dtype, len(column), replace)


def _equal_bins(symbols: Ints, bins: int) -> Ints:
    """Return the index of each bin's first symbol. Zero has its own bin; signs never mix."""
    signs = np.unique(np.searchsorted(symbols, [0, 1]))
    signs = signs[(signs > 0) & (signs < len(symbols))]
    even = bins - len(signs)
    return np.union1d(np.arange(even) * len(symbols) // even, signs)
