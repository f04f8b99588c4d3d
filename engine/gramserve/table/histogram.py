"""The distinct values of a column, and how often each occurs."""

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.runtime.jit import inline
from gramserve.runtime.workspace import Column, Workspace
from gramserve.succinct.intrinsics import as_float
from gramserve.succinct.radix import sort_with_order
from gramserve.table.sorting import SUMMED, Run, merge_runs

_MAGNITUDE = 0x7FFFFFFF


def symbols_of(values: Array) -> Ints:
    """Turn values into integers that sort as they do. A count is its own symbol."""
    if values.dtype != np.float32:
        return values
    bits = values.view(np.int32)
    symbols: Ints = (bits ^ ((bits >> 31) & _MAGNITUDE)).astype(np.int64)
    return symbols


def numbers_of(symbols: Ints, dtype: np.dtype[np.generic]) -> Array:
    """The inverse of `symbols_of`, for values of a given type."""
    if dtype != np.float32:
        return symbols
    bits = symbols.astype(np.int32)
    numbers: Floats = (bits ^ ((bits >> 31) & _MAGNITUDE)).view(np.float32)
    return numbers


@inline
def float_of(symbol: int) -> float:
    """`numbers_of` for one float, in a kernel."""
    return as_float(symbol ^ ((symbol >> 31) & _MAGNITUDE))


def histogram(work: Workspace, *columns: Column) -> tuple[Column, Column]:
    """Return the distinct symbols in ascending order, and the frequency of each."""

    def count(task: tuple[Column, slice]) -> Run:
        column, rows = task
        symbols, _ = sort_with_order(symbols_of(column[rows]))
        bounds = np.flatnonzero(np.concatenate([[True], symbols[1:] != symbols[:-1], [True]]))
        return Run(work.keep(symbols[bounds[:-1]]), {SUMMED: work.keep(np.diff(bounds))})

    tasks = [(column, rows) for column in columns for rows in work.partitions(len(column))]
    symbols, merged = merge_runs(work, list(work.map(count, tasks)), {SUMMED: np.int64})
    return symbols, merged[SUMMED]
