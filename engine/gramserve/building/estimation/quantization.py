"""Quantising by binning (Federico and Bertoldi, 2006): a value becomes the mean of its bin.

Counts of all orders share their bins. `equal` is the binning of Guthrie and Hepple (2010), equally
many distinct values to a bin, which puts the smallest counts together. `log` keeps those apart.

Equal bins of log probabilities are very wide at both ends, which costs nearly 2% of perplexity at 8
bits. Their bins, one set for each order, are spaced by the cube root of the density instead, which
gives the least squared error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.building.table.histogram import histogram
from gramserve.building.table.table import Table
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.stores.values import numbers_of, symbols_of
from gramserve.succinct.search import floor_indices

_CELLS = 1 << 16
_SUM_ROWS = 1 << 18
"""Means are summed in pieces of this fixed size, so their rounding does not follow the budget."""


def quantised(work: Workspace, table: Table, bits: int, binning: str) -> Table:
    """Return a copy with at most 2^bits distinct values in a column. Unigrams stay whole."""
    levels = [replace(level, values=dict(level.values)) for level in table.levels]
    for value in Value:
        holders = [level for level in levels[1:] if value in level.values]
        shared = value is Value.COUNT and holders
        for group in [holders] if shared else [[level] for level in holders]:
            columns = _quantise(work, [level.values[value] for level in group], 1 << bits, binning)
            for level, column in zip(group, columns, strict=True):
                level.values[value] = column
    return replace(table, levels=levels)


def _quantise(work: Workspace, columns: list[Column], bins: int, binning: str) -> list[Column]:
    symbols, frequencies = histogram(work, *columns)
    if len(symbols) <= bins:
        return columns
    dtype = columns[0].dtype
    # Signs never mix, and each of the two zeros of a float has a bin to itself.
    signs = np.unique(np.searchsorted(symbols.array, [-1, 0, 1] if dtype.kind == "f" else [0]))
    signs = signs[(signs > 0) & (signs < len(symbols))]
    if dtype.kind == "f":
        firsts = _by_density(work, symbols, frequencies, bins - len(signs))
    elif binning == "equal":
        firsts = _evenly(len(symbols), bins - len(signs))
    else:
        firsts = _by_logarithm(symbols.array, bins - len(signs))
    firsts = np.union1d(firsts, signs)

    def weighted(rows: slice) -> Floats:
        return np.asarray(frequencies[rows] * numbers_of(symbols[rows], dtype).astype(float))

    means = _sums(work, firsts, len(symbols), weighted)
    means /= _sums(work, firsts, len(symbols), frequencies.__getitem__)
    if dtype.kind == "i":
        means = np.rint(means).clip(-(2.0**63) + 1024, 2.0**63 - 1024)
    edges, alone = symbols[firsts], np.diff(firsts, append=len(symbols)) == 1
    centres = np.where(alone, numbers_of(edges, dtype), means.astype(dtype))

    def rounded(column: Column, rows: slice) -> Array:
        return np.asarray(centres.take(floor_indices(edges, symbols_of(column[rows]))))

    return [work.fill(dtype, len(column), partial(rounded, column)) for column in columns]


def _by_logarithm(counts: Ints, bins: int) -> Ints:
    """Return the index of each bin's first count, for bins that are equally wide in logarithms.

    The width is the smallest that needs no more than `bins` of them.
    """
    signed_logs = np.sign(counts) * np.log(np.abs(counts).clip(min=1) * 2.0)

    def firsts(step: float) -> Ints:
        return np.flatnonzero(np.diff(np.floor(signed_logs / step), prepend=-np.inf))

    fine, coarse = 0.0, 64.0
    for _ in range(40):
        middle = (fine + coarse) / 2
        fine, coarse = (middle, coarse) if len(firsts(middle)) > bins else (fine, middle)
    return firsts(coarse)


def _evenly(symbols: int, bins: int) -> Ints:
    """Return the index of each bin's first symbol, for bins with equal numbers of symbols."""
    return np.arange(bins) * symbols // bins


def _by_density(work: Workspace, symbols: Column, frequencies: Column, bins: int) -> Ints:
    """Return the index of each bin's first symbol, spacing bins by the density's cube root.

    The density is measured in many small cells, which are then gathered into bins.
    """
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
