"""Making a table from n-grams listed in any order, as ARPA and count files list them.

Levels are linked from the bottom: each row's context is found by walking down the levels already
made. A row whose context or suffix is not listed is an orphan. If there are any, all their
substrings are added as blank rows and the levels are linked once more, now with none.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.building.table.sorting import Run, merge_runs, sort_run
from gramserve.building.table.table import Level, keys_of, level_from_keys, unigram_level
from gramserve.building.table.tally import first_children
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.succinct.search import find_in_groups

BLANK: dict[Value, np.generic] = {
    Value.PROB: np.float32("nan"),
    Value.BACKOFF: np.float32(0),
    Value.COUNT: np.int64(0),
}
"""The values of an n-gram that was not listed."""


@dataclass
class Listed:
    """Some n-grams of one order. `words` holds `order` ids for each row."""

    order: int
    words: Column
    values: dict[Value, Column]

    def __len__(self) -> int:
        return len(self.words) // self.order


class Linked(NamedTuple):
    """A level with what a search in it needs."""

    level: Level
    words: Column
    """The level's words, and two spare entries."""
    starts: Column
    """For each row of the level below, and one more: the first of its children here."""


def link(
    work: Workspace,
    listed: Sequence[Listed],
    renumber: Ints,
    unigrams: dict[Value, Array],
    order: int,
) -> list[Level]:
    """Return closed levels. `renumber` maps listed ids to final ones; -1 drops an n-gram.

    The counts of a repeated n-gram are summed, and of its other values the first is kept.
    """
    first = unigram_level(work, len(next(iter(unigrams.values()))))
    first.values = {value: work.keep(array) for value, array in unigrams.items()}
    levels, orphans = _link_once(work, listed, renumber, first, order)
    if orphans:
        del levels
        blanks = [blank for part in orphans for blank in _substrings(work, part)]
        levels, _ = _link_once(work, [*listed, *blanks], renumber, first, order)
    return levels


def _link_once(
    work: Workspace, listed: Sequence[Listed], renumber: Ints, first: Level, order: int
) -> tuple[list[Level], list[Listed]]:
    names = {value: value.name.lower() for value in first.values}
    dtypes = {names[value]: column.dtype for value, column in first.values.items()}
    lower: list[Linked] = []
    levels, orphans = [first], []

    def sort_rows(parts: list[Listed]) -> tuple[Run, Listed]:
        n = len(levels) + 1
        listed_words = np.concatenate([part.words.array for part in parts]).reshape(-1, n)
        contexts, suffixes, words, known = _locate(lower, listed_words, renumber)
        whole = known & (suffixes >= 0)
        # The sort keeps the last of equal rows, so they are reversed.
        rows = slice(None, None, -1) if whole.all() else np.flatnonzero(whole)[::-1]
        columns = {names[value]: values_of(parts, value)[rows] for value in names}
        columns["suffix"] = suffixes[rows].astype(np.min_scalar_type(len(levels[-1])))
        run = sort_run(work, keys_of(contexts[rows], words[rows], len(first)), columns)
        return run, Listed(n, work.keep(listed_words[known & ~whole].reshape(-1)), {})

    for n in range(2, order + 1):
        groups = _groups([part for part in listed if part.order == n], work.rows)
        results = list(work.map(sort_rows, groups))
        orphans += [part for _, part in results if len(part)]
        keys, columns = merge_runs(
            work, [run for run, _ in reversed(results)], {**dtypes, "suffix": np.int64}
        )
        del results
        level = level_from_keys(work, keys, work.join(np.int64, [columns["suffix"]]), len(first))
        level.values = {value: columns[name] for value, name in names.items()}
        del keys, columns
        if n < order:
            lower.append(index_level(work, level, len(levels[-1])))
        levels.append(level)
    return levels, orphans


def index_level(work: Workspace, level: Level, contexts: int) -> Linked:
    words = work.join(np.uint32, [level.words, work.keep(np.zeros(2, np.uint32))])
    starts = work.fill(np.int64, contexts + 1, lambda rows: first_children(level, rows))
    return Linked(level, words, starts)


def _groups(parts: Sequence[Listed], rows: int) -> Iterator[list[Listed]]:
    """Gather consecutive parts into groups that fill a partition."""
    group: list[Listed] = []
    size = 0
    for part in parts:
        if group and size + len(part.words) + 3 * len(part) > 4 * rows:
            yield group
            group, size = [], 0
        group.append(part)
        size += len(part.words) + 3 * len(part)
    if group:
        yield group


def values_of(parts: Sequence[Listed], value: Value) -> Array:
    return np.concatenate(
        [
            part.values[value].array if value in part.values else np.full(len(part), BLANK[value])
            for part in parts
        ]
    )


def _locate(lower: Sequence[Linked], listed: Ids, renumber: Ints) -> tuple[Ints, Ints, Ints, Array]:
    """Return each n-gram's context, suffix (-1 for an orphan), last word, and if it is kept."""
    contexts = renumber.take(listed[:, 0])
    known = contexts >= 0
    for position, linked in enumerate(lower, 1):
        words = renumber.take(listed[:, position])
        known &= words >= 0
        contexts = children_with(linked, contexts, words)
    words = renumber.take(listed[:, -1])
    known &= words >= 0
    if not lower:
        return contexts, words, words, known
    shortened = contexts  # which are all -1 if the level is empty
    if len(suffixes := lower[-1].level.suffixes):
        shortened = np.where(contexts >= 0, suffixes[contexts], -1)
    return contexts, children_with(lower[-1], shortened, words), words, known


def children_with(linked: Linked, contexts: Ints, words: Ints) -> Ints:
    """Find the row of each context followed by a word. A context of -1 gives -1."""
    words = words.astype(np.int64, copy=False)
    return find_in_groups(
        linked.words.array, linked.starts.array, contexts.astype(np.int64, copy=False), words
    )


def _substrings(work: Workspace, orphans: Listed) -> Iterator[Listed]:
    words = orphans.words.array.reshape(-1, orphans.order)
    for length in range(2, orphans.order):
        for start in range(orphans.order - length + 1):
            yield Listed(length, work.keep(words[:, start : start + length].reshape(-1)), {})
