"""Quantising by binning (Federico and Bertoldi, 2006): a value becomes the mean of its bin.

Counts are binned as in Guthrie and Hepple (2010), equally many distinct values to a bin. Doing that
to log probabilities makes the bins at both ends very wide, which costs nearly 2% of perplexity at 8
bits. Their bins are spaced by the cube root of the density, which gives the least squared error.
"""

from collections.abc import Callable

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.succinct.search import floor_indices
from gramserve.table.histogram import histogram, numbers_of, symbols_of
from gramserve.table.table import Table
from gramserve.workspace import Column, Workspace

_CELLS = 1 << 16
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
    signs = np.unique(np.searchsorted(symbols.array, [0, 1]))
    signs = signs[(signs > 0) & (signs < len(symbols))]  # zero has its own bin; signs never mix
    if column.dtype.kind == "f":
        firsts = _by_density(work, symbols, frequencies, bins - len(signs))
    else:
        firsts = _evenly(len(symbols), bins - len(signs))
    firsts = np.union1d(firsts, signs)
    sums = _sums(
        work,
        firsts,
        len(symbols),
        lambda rows: frequencies[rows] * numbers_of(symbols[rows], column.dtype).astype(float),
    )
    means = sums / _sums(work, firsts, len(symbols), frequencies.__getitem__)
    if column.dtype.kind == "i":
        means = np.rint(means).clip(-(2.0**63) + 1024, 2.0**63 - 1024)
    centres, edges = means.astype(column.dtype), symbols[firsts]

    def replace(rows: slice) -> Array:
        return np.asarray(centres.take(floor_indices(edges, symbols_of(column[rows]))))

    return work.fill(column.dtype, len(column), replace)


def _evenly(symbols: int, bins: int) -> Ints:
    """Return the index of each bin's first symbol."""
    return np.arange(bins) * symbols // bins


def _by_density(work: Workspace, symbols: Column, frequencies: Column, bins: int) -> Ints:
    """Like `_evenly`: measure the density in many small cells, and gather those into bins."""
    cells = _evenly(len(symbols), min(len(symbols), max(_CELLS, 4 * bins)))
    bounds = numbers_of(symbols[np.append(cells, len(symbols) - 1)], np.dtype(np.float32))
    mass = _sums(work, cells, len(symbols), frequencies.__getitem__)
    shares = np.cbrt(mass * np.diff(bounds.astype(float)) ** 2)
    before = np.cumsum(shares) - shares
    return cells.take(np.unique(np.searchsorted(before, np.arange(bins) * before[-1] / bins)))


def _sums(work: Workspace, firsts: Ints, length: int, values: Callable[[slice], Array]) -> Floats:
    """Add up the values from each of `firsts` to the next."""
    sums = np.zeros(len(firsts))
    for rows in work.partitions(length, _SUM_ROWS):
        bin_of = floor_indices(firsts, np.arange(rows.start, rows.stop))
        sums += np.bincount(bin_of, values(rows), len(firsts))
    return sums
