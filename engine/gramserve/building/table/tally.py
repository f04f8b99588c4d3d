"""Totals over the n-grams that share a context or a suffix."""

import numpy as np

from gramserve.arrays import Ints, frozen, offsets_of
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.building.table.table import Level
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import kernel

_MAX_COUNT = (1 << 63) - 1
_MOST_PASSES = 16
_UNWEIGHTED = frozen(np.zeros(0, np.int64))


def child_rows(level: Level, contexts: slice) -> slice:
    """The rows of `level` whose context is in a range."""
    return slice(*np.searchsorted(level.contexts.array, [contexts.start, contexts.stop]).tolist())


def by_context(
    level: Level, contexts: slice, weights: Column | None = None, *, largest: bool = False
) -> Ints:
    """For each context in a range, count its children or add up the sizes of their weights.

    With `largest`, give the greatest of those sizes in place of their sum.
    """
    rows = child_rows(level, contexts)
    totals = np.zeros(contexts.stop - contexts.start, np.int64)
    sizes = weights[rows] if weights else _UNWEIGHTED
    _tally(level.contexts[rows], sizes, contexts.start, largest, totals)
    return totals


def first_children(level: Level, contexts: slice) -> Ints:
    """For each context in a range, the row of `level` at which its children start."""
    firsts: Ints = child_rows(level, contexts).start + offsets_of(by_context(level, contexts))
    return firsts[:-1]


def by_suffix(
    work: Workspace,
    level: Level,
    size: int,
    weights: Column | None = None,
    *,
    largest: bool = False,
) -> Column:
    """For each of the `size` rows one order down, count the n-grams that have it as their suffix.

    With `weights`, add up the sizes of theirs, or with `largest` give the greatest.
    """
    return totals_at(work, level.suffixes, size, weights, largest=largest)


def totals_at(
    work: Workspace, targets: Column, size: int, weights: Column | None, *, largest: bool = False
) -> Column:
    """Count the rows that name each of `size` targets, or add up the sizes of their weights.

    While the result has few parts, each reads all the rows. Past that, the rows are sorted first.
    """
    column = work.column(np.int64, size)
    parts = work.partitions(size, min(8 * work.rows, size // work.threads + 1))
    pieces, in_order = [(targets, weights)], len(parts) > _MOST_PASSES

    def sort(rows: slice) -> tuple[Column, Column | None]:
        ordered, order = sort_with_order(targets[rows])
        return work.keep(ordered), None if weights is None else work.keep(weights[rows][order])

    def step(part: slice) -> None:
        totals = np.zeros(part.stop - part.start, np.int64)
        for named, sizes in pieces:
            ends = np.searchsorted(named.array, [part.start, part.stop]) if in_order else [None]
            rows = slice(*ends)
            _tally(named[rows], sizes[rows] if sizes else _UNWEIGHTED, part.start, largest, totals)
        column.write(part.start, totals)

    if in_order:
        pieces = list(work.map(sort, work.partitions(len(targets))))
    work.run(step, parts)
    return column


@kernel
def _tally(targets: Ints, weights: Ints, first: int, largest: bool, totals: Ints) -> None:
    """Add each row's weight to its target's total, in one pass. A total stops at 2^63 - 1.

    `totals` covers the targets from `first`, and others are skipped. If `weights` is empty each row
    weighs 1, and otherwise a weight's sign is ignored. With `largest`, a total is the greatest
    weight.
    """
    for row in range(len(targets)):
        target = targets[row] - first
        if 0 <= target < len(totals):
            weight = abs(weights[row]) if len(weights) else 1
            if largest:
                totals[target] = max(totals[target], weight)
            else:
                totals[target] += min(weight, _MAX_COUNT - totals[target])
