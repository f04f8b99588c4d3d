"""The union of tables, after their words are mapped to those of one vocabulary.

It is made a level at a time. A part's row, with the place of its context in the union, gives a
key, and the keys of all parts are sorted together. Where the map makes n-grams equal they become
one row. The union of closed tables is closed.
"""

from collections.abc import Sequence

import numpy as np

from gramserve.arrays import Ints
from gramserve.building.table.sorting import SUMMED, Run, merge_runs, rows_in, sort_run
from gramserve.building.table.table import Level, Table, keys_of, level_from_keys, unigram_level
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value


def unite(
    work: Workspace, parts: Sequence[Table], word_maps: Sequence[Ints], size: int, *, counted: bool
) -> list[Level]:
    """Return the levels of the union, whose vocabulary has `size` words.

    `word_maps` give each part's words their new ids. If `counted`, the levels above the unigrams
    have the sums of the counts that were listed, and otherwise no level has values.
    """
    levels, order = [unigram_level(work, size)], max(part.order for part in parts)
    words = [work.keep(word_map) for word_map in word_maps]
    places = dict(enumerate(words))
    for n in range(1, order):
        sources = {
            number: (part.levels[n], words[number], places[number])
            for number, part in enumerate(parts)
            if n < part.order
        }
        level, found = _unite_level(work, list(sources.values()), size, counted, n + 1 == order)
        places = dict(zip(sources, found, strict=False))
        levels.append(level)
    return levels


def _unite_level(
    work: Workspace,
    sources: list[tuple[Level, Column, Column]],
    size: int,
    counted: bool,
    is_last: bool,
) -> tuple[Level, list[Column]]:
    """Return a level, and unless it is the last, the place in it of each row of each source.

    A source is a level, the map of its words, and the places of the rows one order down.
    """

    def sort_partition(task: tuple[int, slice]) -> tuple[Run, Column | None]:
        (level, word_map, places), rows = sources[task[0]], task[1]
        keys = keys_of(places[level.contexts[rows]], word_map[level.words[rows]], size)
        columns = {"suffix": places[level.suffixes[rows]]}
        if counted:
            columns[SUMMED] = np.maximum(level.values[Value.COUNT][rows], 0)
        if is_last:
            return sort_run(work, keys, columns), None
        destinations = np.empty(len(keys), np.int32)
        return sort_run(work, keys, columns, destinations), work.keep(destinations)

    results = [
        list(work.map(sort_partition, [(number, rows) for rows in work.partitions(len(level))]))
        for number, (level, _, _) in enumerate(sources)
    ]
    dtypes = dict.fromkeys(["suffix", SUMMED] if counted else ["suffix"], np.int64)
    keys, columns = merge_runs(work, [run for runs in results for run, _ in runs], dtypes)

    def places_of(runs: list[tuple[Run, Column | None]], length: int) -> Column:
        def step(rows: slice) -> Ints:
            run, destinations = runs[rows.start // work.rows]
            assert destinations is not None
            places: Ints = rows_in(keys.array, run.keys.array).take(destinations.array)
            return places

        return work.fill(np.int64, length, step)

    lengths = [] if is_last else [len(level) for level, _, _ in sources]
    found = list(map(places_of, results, lengths))
    results.clear()
    united = level_from_keys(work, keys, columns["suffix"], size)
    if counted:
        united.values[Value.COUNT] = columns[SUMMED]
    return united, found
