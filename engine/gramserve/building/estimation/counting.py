"""Counting the n-grams of a tokenised corpus, one order at a time.

Each position of the corpus carries the table row of the n-gram that starts there. That row and the
next word make the key of the (n + 1)-gram, so keys stay 64 bits wide at any order, and the row at
the next position is its suffix.
"""

from collections.abc import Callable

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.table.sorting import SUMMED, Run, merge_runs, rows_in, sort_run
from gramserve.building.table.table import Level, Table, keys_of, level_from_keys, unigram_level
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import BEGIN, END

_NONE = -1
"""The row at a position too near the end of its sentence to start an n-gram."""


def count_ngrams(
    work: Workspace,
    vocabulary: Interner,
    tokens: Column,
    frequencies: Ints,
    order: int,
    report: Callable[[str], None],
    *,
    bounded: bool,
) -> Table:
    """Count a corpus of word ids, in which <s> and </s> stand round each sentence.

    If it is not `bounded`, the markers only part its streams, and are not counted.
    """
    frequencies[[BEGIN, END]] *= bounded
    levels = [unigram_level(work, vocabulary.size)]
    levels[0].values[Value.COUNT] = work.keep(frequencies)
    rows = tokens
    for n in range(2, order + 1):
        report(f"Counting {n}-grams")
        level, rows = _count_order(work, tokens, rows, n, vocabulary.size, bounded, last=n == order)
        levels.append(level)
    return Table(vocabulary, levels, bounded=bounded)


def _count_order(
    work: Workspace,
    tokens: Column,
    shorter: Column,
    n: int,
    vocabulary_size: int,
    bounded: bool,
    *,
    last: bool,
) -> tuple[Level, Column]:
    """Count the n-grams of one order. Return their level, and the row of each position's n-gram.

    `shorter` has the row of the (n - 1)-gram at each position.
    """
    length = max(len(shorter) - 1, 0)
    partitions = work.partitions(length)

    def sort_partition(part: slice) -> tuple[Run, Column | None]:
        rows = shorter[part.start : part.stop + 1].astype(np.int64, copy=False)
        words = tokens[part.start + n - 2 : part.stop + n - 1]
        whole = (rows[:-1] != _NONE) & (words[:-1] != END)
        starts = np.flatnonzero(
            whole if bounded else whole & (words[:-1] != BEGIN) & (words[1:] != END)
        )
        keys = keys_of(rows[starts], words[1:][starts], vocabulary_size)
        columns = {SUMMED: np.ones(len(keys), np.int64), "suffix": rows[1:][starts]}
        if last:
            return sort_run(work, keys, columns), None
        destinations = np.empty(len(keys), np.int32)
        run = sort_run(work, keys, columns, destinations)
        rows_in_run = np.full(part.stop - part.start, _NONE, np.int32)
        rows_in_run[starts] = destinations
        return run, work.keep(rows_in_run)

    results = list(work.map(sort_partition, partitions))
    dtypes = {SUMMED: np.int64, "suffix": np.int64}
    keys, columns = merge_runs(work, [run for run, _ in results], dtypes)

    def rows_in_level(part: slice) -> Ints:
        run, rows_in_run = results[part.start // work.rows]
        assert rows_in_run is not None
        rows: Ints = np.append(rows_in(keys.array, run.keys.array), _NONE)[rows_in_run.array]
        return rows

    rows = work.fill(np.int64, 0 if last else length, rows_in_level)
    results.clear()
    level = level_from_keys(work, keys, columns["suffix"], vocabulary_size)
    level.values[Value.COUNT] = columns[SUMMED]
    return level, rows
