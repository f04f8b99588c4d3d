"""Removing rows from a table."""

from collections.abc import Sequence

import numpy as np

from gramserve.arrays import Flags, Ints
from gramserve.building.table.table import Level, Table
from gramserve.building.workspace import Column, Workspace


def keep_rows(work: Workspace, table: Table, kept: Sequence[Column]) -> None:
    """Keep the rows of each level whose flag is set. Those must be closed, and hold the markers."""
    table.vocabulary = table.vocabulary.select(np.flatnonzero(kept[0].array))
    word_ids = _new_rows(work, kept[0])
    lower_rows = work.keep(np.zeros(1, np.int64))
    for n, flags in enumerate(kept):
        table.levels[n] = _compact(work, table.levels[n], flags, word_ids, lower_rows)
        if n + 1 < len(kept):
            lower_rows = _new_rows(work, flags)


def keep_words(work: Workspace, table: Table, words: Flags) -> None:
    """Keep the n-grams whose words are all flagged."""

    def flag(level: Level, lower: Column) -> Column:
        return work.fill(
            np.bool_,
            len(level),
            lambda rows: lower[level.contexts[rows]] & lower[level.suffixes[rows]],
        )

    kept = [work.keep(words)]
    for level in table.levels[1:]:
        kept.append(flag(level, kept[-1]))
    keep_rows(work, table, kept)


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
    pieces = work.map(
        lambda rows: work.keep(np.flatnonzero(flags[rows]) + rows.start),
        work.partitions(len(flags)),
    )
    old_rows = work.join(np.int64, list(pieces))

    def select(column: Column) -> Column:
        return work.fill(column.dtype, len(old_rows), lambda rows: column[old_rows[rows]])

    def renumber(column: Column, numbers: Column) -> Column:
        return work.fill(column.dtype, len(old_rows), lambda rows: numbers[column[old_rows[rows]]])

    return Level(
        renumber(level.words, word_ids),
        renumber(level.contexts, lower_rows),
        renumber(level.suffixes, lower_rows),
        {value: select(column) for value, column in level.values.items()},
    )
