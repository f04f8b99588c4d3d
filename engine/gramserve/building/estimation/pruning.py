"""Removing rare n-grams from a table."""

from collections.abc import Sequence

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import by_context, by_suffix
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import MARKERS


def prune(work: Workspace, table: Table, thresholds: Sequence[int]) -> None:
    """Drop the n-grams whose count is at or under their order's threshold.

    The markers stay, and so does the context or suffix of an n-gram that stays.
    """
    kept: list[Column] = []
    for n in range(table.order, 0, -1):
        kept.insert(0, _choose(work, table, n, thresholds[n - 1], kept[0] if kept else None))
    kept[0].write(0, np.ones(len(MARKERS), np.int64))
    table.vocabulary = table.vocabulary.select(np.flatnonzero(kept[0].array))
    word_ids = _new_rows(work, kept[0])
    lower_rows = work.keep(np.zeros(1, np.int64))
    for n, flags in enumerate(kept):
        table.levels[n] = _compact(work, table.levels[n], flags, word_ids, lower_rows)
        lower_rows = _new_rows(work, flags)


def _choose(work: Workspace, table: Table, n: int, threshold: int, above: Column | None) -> Column:
    counts = table.levels[n - 1].values[Value.COUNT]
    if above is None:
        return work.fill(np.int64, len(counts), lambda rows: np.abs(counts[rows]) > threshold)
    longer = table.levels[n]
    as_suffix = by_suffix(work, longer, len(counts), above)
    return work.fill(
        np.int64,
        len(counts),
        lambda rows: (
            (np.abs(counts[rows]) > threshold)
            | (as_suffix[rows] + by_context(longer, rows, above) > 0)
        ),
    )


def _new_rows(work: Workspace, flags: Column) -> Column:
    """For each kept row, its index once the others are gone."""
    sizes = list(work.map(lambda rows: int(flags[rows].sum()), work.partitions(len(flags))))
    firsts = np.cumsum([0, *sizes])

    def number(rows: slice) -> Ints:
        numbers: Ints = firsts[rows.start // work.rows] + np.cumsum(flags[rows]) - 1
        return numbers

    return work.fill(np.int64, len(flags), number)


def _compact(
    work: Workspace, level: Level, flags: Column, word_ids: Column, lower_rows: Column
) -> Level:
    def select(column: Column, renumber: Column | None = None) -> Column:
        chosen = work.select(column, lambda rows: flags[rows] > 0)
        if renumber is None:
            return chosen
        return work.fill(column.dtype, len(chosen), lambda rows: renumber[chosen[rows]])

    return Level(
        select(level.words, word_ids),
        select(level.contexts, lower_rows),
        select(level.suffixes, lower_rows),
        {value: select(column) for value, column in level.values.items()},
    )
