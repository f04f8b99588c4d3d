"""The distinct values of a column, and how often each occurs."""

import numpy as np

from gramserve.arrays import Ints, frozen
from gramserve.building.table.sorting import SUMMED, Run, merge_runs, sort_run
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import kernel
from gramserve.stores.values import symbols_of
from gramserve.succinct.hashing import GOLDEN
from gramserve.succinct.intrinsics import as_int, high_product, one_if, times

_RECENT = 1 << 14


def histogram(work: Workspace, *columns: Column) -> tuple[Column, Column]:
    """Return the distinct symbols in ascending order, and the frequency of each."""

    def count(task: tuple[Column, slice]) -> Run:
        column, rows = task
        given = frozen(symbols_of(column[rows]))
        symbols, frequencies = np.empty((2, len(given) + 1), np.int64)
        size = _tally_recent(given, symbols, frequencies)
        return sort_run(work, symbols[:size], {SUMMED: frequencies[:size]})

    tasks = [(column, rows) for column in columns for rows in work.partitions(len(column))]
    symbols, merged = merge_runs(work, list(work.map(count, tasks)), {SUMMED: np.int64})
    return symbols, merged[SUMMED]


@kernel
def _tally_recent(given: Ints, symbols: Ints, frequencies: Ints) -> int:
    """List the `given` values in `symbols`, with their `frequencies`, and return how many.

    A small table remembers where recent symbols were listed, so most repeats need no sorting. One
    that it forgot is listed again. Each value costs one hash and no branch.
    """
    recent, size = np.zeros(_RECENT, np.uint32), 0
    symbols[0], frequencies[0] = given[0], 0
    for symbol in given:
        cell = high_product(times(symbol, GOLDEN), _RECENT)
        symbols[size + 1] = symbol  # this row is kept only if the symbol is new
        frequencies[size + 1] = 0
        new = symbols[recent[cell]] != symbol
        size += one_if(new)
        row = size if new else as_int(recent[cell])
        recent[cell] = row
        frequencies[row] += 1
    return size + 1
