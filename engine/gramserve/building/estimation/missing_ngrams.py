"""Values for the rows that were added to close a table, and the test for complete counts."""

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.building.table.table import Level, Table, spell
from gramserve.building.table.tally import by_context, by_suffix
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, END


def fill_probabilities(work: Workspace, table: Table) -> int:
    """Give each blank row the probability that backing off gives it. Return how many there were."""
    filled = 0
    for lower, level in zip(table.levels, table.levels[1:], strict=False):
        filled += _fill_level(work, lower, level)
    return filled


def _fill_level(work: Workspace, lower: Level, level: Level) -> int:
    listed = level.values[Value.PROB]

    def filled(rows: slice) -> Array:
        probs = listed[rows].copy()
        blank = np.flatnonzero(np.isnan(probs))
        backoffs = lower.values[Value.BACKOFF][level.contexts[rows][blank]]
        probs[blank] = backoffs + lower.values[Value.PROB][level.suffixes[rows][blank]]
        return probs

    parts = work.partitions(len(level))
    blanks = sum(work.map(lambda rows: int(np.isnan(listed[rows]).sum()), parts))
    if blanks:
        level.values[Value.PROB] = work.fill(np.float32, len(level), filled)
    return blanks


def imply_counts(work: Workspace, table: Table) -> None:
    """Give each blank row, as a negative count, the least that longer n-grams show it occurred."""
    for n in range(table.order - 1, 0, -1):
        level, longer = table.levels[n - 1 : n + 1]
        level.values[Value.COUNT] = _implied(work, level.values[Value.COUNT], longer)


def _implied(work: Workspace, counts: Column, longer: Level) -> Column:
    weights = longer.values[Value.COUNT]
    as_suffix = by_suffix(work, longer, len(counts), weights)

    def step(rows: slice) -> Ints:
        least = np.maximum(by_context(longer, rows, weights), as_suffix[rows])
        return np.where(counts[rows] > 0, counts[rows], -least)

    return work.fill(np.int64, len(counts), step)


def first_outnumbered(work: Workspace, table: Table, n: int) -> bytes | None:
    """Return a listed context whose n-grams add up to more than its count, if there is one."""
    level, longer = table.levels[n - 2 : n]

    def outnumbered(rows: slice) -> Array:
        counts = level.values[Value.COUNT][rows]
        extended = by_context(longer, rows, longer.values[Value.COUNT])
        return np.flatnonzero((counts > 0) & (extended > counts))[:1] + int(rows.start)

    found = work.map(outnumbered, work.partitions(len(level)))
    return next((spell(table, n - 1, int(rows[0])) for rows in found if len(rows)), None)


def first_incomplete(work: Workspace, table: Table) -> bytes | None:
    """Return an n-gram whose count is not the sum of those one word longer, if there is one.

    In the counts of a whole corpus, that holds to the right of all but </s> and to the left of
    all but <s>.
    """
    begins = slice(BEGIN, BEGIN + 1)
    for n in range(1, table.order):
        level, longer = table.levels[n - 1 : n + 1]
        if (row := _first_mismatch(work, level, longer, begins)) is not None:
            return spell(table, n, row)
        begins = slice(*np.searchsorted(longer.contexts.array, [begins.start, begins.stop]))
    return None


def _first_mismatch(work: Workspace, level: Level, longer: Level, begins: slice) -> int | None:
    weights = longer.values[Value.COUNT]
    as_suffix = by_suffix(work, longer, len(level), weights)

    def mismatches(rows: slice) -> Array:
        counts, index = np.abs(level.values[Value.COUNT][rows]), np.arange(rows.start, rows.stop)
        left = np.where((begins.start <= index) & (index < begins.stop), 0, counts)
        right = np.where(level.words[rows] == END, 0, counts)
        wrong = (as_suffix[rows] != left) | (by_context(longer, rows, weights) != right)
        return np.asarray(index[wrong][:1])

    found = work.map(mismatches, work.partitions(len(level)))
    return next((int(rows[0]) for rows in found if len(rows)), None)
