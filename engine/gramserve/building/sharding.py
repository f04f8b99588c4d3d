"""Dividing a table into shards, each of which spells its n-grams backwards.

Spelled so, an n-gram's context is what was its suffix, which has the same last two words and is in
the same shard. Bigrams are sorted by shard first and each longer order by its contexts, so a shard
is one range of rows at every order.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.building.table.sorting import Run, merge_runs, sort_run
from gramserve.building.table.table import Level, Table, keys_of
from gramserve.building.table.tally import totals_at
from gramserve.building.workspace import Column, Workspace
from gramserve.runtime.jit import kernel
from gramserve.stores.protocol import Value
from gramserve.succinct.hashing import shard_of

_OLD_ROW = "old row"


def split_into_shards(work: Workspace, table: Table, shards: int) -> Iterator[Table]:
    """Yield each shard's table. The whole table gives up its levels, to make room."""
    unigrams, words = table.levels[0], len(table.levels[0])
    first_words, new_rows, runs = unigrams.words, None, []
    while len(table.levels) > 1:
        level = table.levels.pop(1)
        first_words = _gathered(work, first_words, level.contexts)
        runs.append(_sorted(work, level, first_words, new_rows, words, shards))
        old_rows = runs[-1].columns.pop(_OLD_ROW)
        if len(table.levels) > 1:
            rows = work.fill(np.int64, len(level), _numbers)
            new_rows = totals_at(work, old_rows, len(level), rows)
    for shard in range(shards):
        levels, contexts = [unigrams], slice(shard * words, (shard + 1) * words)
        for run in runs:
            level, contexts = _part(work, run, contexts, words.bit_length())
            levels.append(level)
        yield replace(table, levels=levels, by_character=False, backwards=True)


def _shards_of(firsts: Ints, seconds: Ids, shards: int) -> Ints:
    owners = np.empty(len(seconds), np.int64)
    _assign_bigrams(frozen(firsts), frozen(seconds), shards, owners)
    return owners


@kernel
def _assign_bigrams(firsts: Ints, seconds: Ids, shards: int, owners: Ints) -> None:
    """Set the shard of each bigram, given the ids of its two words. It is one hash each."""
    for i in range(len(owners)):
        owners[i] = shard_of(firsts[i], seconds[i], shards)


def _numbers(rows: slice) -> Ints:
    return np.arange(rows.start, rows.stop)


def _gathered(work: Workspace, column: Column, indices: Column) -> Column:
    return work.fill(column.dtype, len(indices), lambda rows: column[indices[rows]])


def _sorted(
    work: Workspace, level: Level, firsts: Column, lower: Column | None, words: int, shards: int
) -> Run:
    """Sort a level by its suffixes' new rows, which `lower` gives, and then by first word."""

    def sort(rows: slice) -> Run:
        suffixes = level.suffixes[rows]
        if lower is None:
            contexts = (
                _shards_of(level.contexts[rows], level.words[rows], shards) * words + suffixes
            )
        else:
            contexts = lower[suffixes]
        columns = {value.name: column[rows] for value, column in level.values.items()}
        keys = keys_of(contexts, firsts[rows], words)
        return sort_run(work, keys, {**columns, _OLD_ROW: _numbers(rows)})

    dtypes = {value.name: column.dtype for value, column in level.values.items()}
    runs = list(work.map(sort, work.partitions(len(level))))
    return merge_runs(work, runs, {**dtypes, _OLD_ROW: np.int64})


def _part(work: Workspace, run: Run, contexts: slice, shift: int) -> tuple[Level, slice]:
    """Return the rows that have a range of contexts, as a level and as a range."""
    edges = [contexts.start << shift, contexts.stop << shift]
    first, end = np.searchsorted(run.keys.array, edges).tolist()

    def own(column: Column, rows: slice) -> Array:
        return column[first + rows.start : first + rows.stop]

    def copied(column: Column) -> Column:
        return work.fill(column.dtype, end - first, lambda rows: own(column, rows))

    keys, size = run.keys, end - first
    words = work.fill(np.uint32, size, lambda rows: own(keys, rows) & ((1 << shift) - 1))
    parents = work.fill(np.int64, size, lambda rows: (own(keys, rows) >> shift) - contexts.start)
    values = {Value[name]: copied(column) for name, column in run.columns.items()}
    return Level(words, parents, words, values), slice(first, end)
