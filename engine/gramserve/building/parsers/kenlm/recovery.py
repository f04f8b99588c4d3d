"""Recovering the n-grams of a KenLM probing file, which holds only a hash of each.

With an n-gram, the file holds its context and its suffix, which overlap in the n-gram's middle
words. So each order comes from the one below: every pair of (n-1)-grams that overlap so is a
candidate, and it is an n-gram if the table has its key. The file marks which (n-1)-grams are
contexts and which are suffixes, and only those are paired. Every candidate is tried, so if two
share a key both are kept, just as KenLM answers for both.

For bigrams the middle is empty, so any two words are a candidate. It is then usually quicker to
solve each key for its words, which finds the same bigrams.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.building.parsers.kenlm.inversion import PAIRS_PER_CANDIDATE, solve
from gramserve.building.parsers.kenlm.rows import Order
from gramserve.building.parsers.kenlm.screening import (
    BLOCK,
    OVERFLOW,
    Candidates,
    make_filter,
    mark_slots,
    screen,
)
from gramserve.building.progress import progress_bar
from gramserve.building.table.sorting import Run, merge_runs, sort_run
from gramserve.building.table.table import Level, keys_of, level_from_keys, unigram_level
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import warn
from gramserve.stores.kenlm import probing
from gramserve.stores.kenlm.file import KenlmFile
from gramserve.stores.kenlm.hash_table import ABSENT, FREE, KEY_BYTES, HashTable, entries_of

_TASK_CANDIDATES = 1 << 28
_FILTER_BYTES_PER_ROW = 64
"""For each row of a partition and each thread: an eighth of the memory budget."""


@dataclass
class _Found:
    """The n-grams of one order, as a level of a table in the file's word ids."""

    level: Level
    first_words: Column
    keys: Column
    places: Column
    """The offset of each one's probability in the file."""


class _Suffixes(NamedTuple):
    """The n-grams that a longer one ends with, in order of their middles."""

    rows: Column
    middles: Column
    numbers: Column
    """Each one's part of a longer n-gram's key."""


def recover_ngrams(
    work: Workspace, file: KenlmFile, report: Callable[[str], None]
) -> Iterator[Order]:
    """Yield each order from 2 up."""
    size, unigrams = file.vocabulary.hashes.size, probing.table_at(file.layout, 1)
    ids = np.arange(size)
    level = unigram_level(work, size)
    places = work.keep(unigrams.start + ids * unigrams.entry_bytes)
    found, levels = _Found(level, level.words, work.keep(ids), places), [level]
    for n in range(2, file.order + 1):
        found = _Join(work, file, n, found).run(report)
        levels.append(found.level)
        yield Order(len(found.level), partial(_spell, list(levels)), found.places.__getitem__)


def _spell(levels: list[Level], rows: slice) -> Ids:
    nodes = np.arange(rows.start, rows.stop)
    words = np.empty((len(nodes), len(levels)), np.uint32)
    for n in range(len(levels), 0, -1):
        words[:, n - 1] = levels[n - 1].words[nodes]
        nodes = levels[n - 1].contexts[nodes]
    return words


class _Join:
    """Finds the n-grams of one order from those of the order below."""

    def __init__(self, work: Workspace, file: KenlmFile, n: int, lower: _Found) -> None:
        self._work, self._file, self._n, self._lower = work, file, n, lower
        self._words = file.vocabulary.hashes.size
        self._table: HashTable = probing.table_at(file.layout, n)
        self._contexts = self._sorted_contexts()
        self._suffixes = self._marked_suffixes()
        most_bytes = _FILTER_BYTES_PER_ROW * work.rows * work.threads
        count = file.header.counts[n - 1]
        words, self._stored = make_filter(file.memory, self._table, count, most_bytes)
        self._filter = work.keep(words)

    def _sorted_contexts(self) -> Run:
        """The n-grams that a longer one starts with, by their middles and first words."""
        work, lower = self._work, self._lower

        def step(rows: slice) -> Run:
            chosen = np.flatnonzero(probing.are_contexts(self._file.memory, lower.places[rows]))
            middles, first_words = lower.level.suffixes[rows], lower.first_words[rows]
            keys = keys_of(middles[chosen], first_words[chosen], self._words)
            return sort_run(work, keys, {"row": chosen + rows.start})

        runs = list(work.map(step, work.partitions(len(lower.level))))
        return merge_runs(work, runs, {"row": np.int64})

    def _marked_suffixes(self) -> _Suffixes:
        work, lower = self._work, self._lower

        def step(rows: slice) -> Column:
            marked = probing.are_suffixes(self._file.memory, lower.places[rows])
            return work.keep(np.flatnonzero(marked) + rows.start)

        rows = work.join(np.int64, list(work.map(step, work.partitions(len(lower.level)))))
        middles = work.fill(np.int64, len(rows), lambda part: lower.level.contexts[rows[part]])
        numbers = work.fill(
            np.int64, len(rows), lambda part: lower.keys[rows[part]] * probing.SUFFIX_FACTOR
        )
        return _Suffixes(rows, middles, numbers)

    def _candidates(self, contexts: slice) -> Candidates:
        keys, shift = self._contexts.keys[contexts], self._words.bit_length()
        middles, first_words = keys >> shift, keys & ((1 << shift) - 1)
        listed = self._suffixes.middles.array
        return Candidates(
            lefts=(first_words + 1) * probing.WORD_FACTOR,
            firsts=listed.searchsorted(middles, "left"),
            ends=listed.searchsorted(middles, "right"),
            rights=self._suffixes.numbers.array,
        )

    def _plan(self, contexts: slice) -> list[tuple[slice, int]]:
        """Cut a range of contexts into tasks of about equal work. Give each one's candidates."""
        candidates = self._candidates(contexts)
        before = np.append(0, np.cumsum(candidates.ends - candidates.firsts))
        cuts = before.searchsorted(np.arange(0, before[-1], _TASK_CANDIDATES))
        bounds = np.unique(np.append(cuts, len(before) - 1)).tolist()
        return [
            (slice(contexts.start + start, contexts.start + end), int(before[end] - before[start]))
            for start, end in itertools.pairwise(bounds)
        ]

    def _search(self, contexts: slice) -> list[Run]:
        """Find the n-grams that start with a range of contexts."""
        candidates = self._candidates(contexts)
        results = np.empty((2, max(self._work.rows, self._words) + BLOCK), np.int64)
        passed = screen(candidates, self._filter.array, results)
        if passed == OVERFLOW:
            middle = (contexts.start + contexts.stop) // 2
            halves = slice(contexts.start, middle), slice(middle, contexts.stop)
            return [run for half in halves for run in self._search(half)]
        lefts, rights = results[:, :passed]
        keys = candidates.lefts[lefts] ^ candidates.rights[rights]
        return [self._confirm(keys, self._contexts.columns["row"][contexts][lefts], rights)]

    def _solve(self, slots: slice) -> list[Run]:
        """Find the bigrams whose keys are in a range of the table's slots."""
        memory, keys = self._file.memory, self._table.keys(self._file.memory)[slots]
        solved = solve(keys[keys != FREE], self._suffixes.numbers.array, self._words)
        is_context = probing.are_contexts(memory, self._lower.places[solved[:, 1]])
        return [self._confirm(*solved[is_context].T)]

    def _confirm(self, keys: Ints, context_rows: Ints, rights: Ints) -> Run:
        """Keep those of some candidates whose keys a search of the table finds."""
        entries = entries_of(self._file.memory, self._table, np.ascontiguousarray(keys))
        found = np.flatnonzero(entries != ABSENT)
        suffix_rows = self._suffixes.rows[rights[found]]
        ngrams = keys_of(context_rows[found], self._lower.level.words[suffix_rows], self._words)
        columns = {"suffix": suffix_rows, "key": keys[found], "place": entries[found] + KEY_BYTES}
        return sort_run(self._work, ngrams, columns)

    def _tasks(self) -> tuple[Callable[[slice], list[Run]], list[tuple[slice, int]]]:
        """Choose the quicker method. Give its step, and each task with a measure of its work."""
        work, suffixes = self._work, len(self._suffixes.rows)
        if self._n == 2 and self._stored < PAIRS_PER_CANDIDATE * len(self._contexts.keys):
            most = min(PAIRS_PER_CANDIDATE * _TASK_CANDIDATES // (suffixes + 1) + 1, work.rows)
            parts = work.partitions(self._table.buckets, most)
            return self._solve, [(slots, slots.stop - slots.start) for slots in parts]
        plans = work.map(self._plan, work.partitions(len(self._contexts.keys)))
        return self._search, [task for plan in plans for task in plan]

    def run(self, report: Callable[[str], None]) -> _Found:
        work, lower = self._work, self._lower
        step, tasks = self._tasks()
        title = f"Recovering {self._stored:,} {self._n}-grams"
        advance = progress_bar(report, title, sum(size for _, size in tasks))
        runs: list[Run] = []
        for (_, size), result in zip(
            tasks, work.map(step, [rows for rows, _ in tasks]), strict=True
        ):
            runs += result
            advance(size)
        ngrams, columns = merge_runs(
            work, runs, dict.fromkeys(("suffix", "key", "place"), np.int64)
        )
        del runs
        level = level_from_keys(work, ngrams, columns["suffix"], self._words)
        first_words = work.fill(
            np.uint32, len(level), lambda rows: lower.first_words[level.contexts[rows]]
        )
        self._account_for(columns["place"])
        return _Found(level, first_words, columns["key"], columns["place"])

    def _account_for(self, places: Column) -> None:
        """Set what was found against the table's entries and the header's count."""
        name, n, table = self._file.name, self._n, self._table
        marks = np.zeros(table.buckets // 8 + 1, np.uint8)
        named = sum(
            mark_slots(marks, (places[rows] - table.start) // table.entry_bytes)
            for rows in self._work.partitions(len(places))
        )
        counted = self._file.header.counts[n - 1]
        if (expected := max(counted, self._stored)) > named:
            warn(
                f"{name}: {expected - named:,} of its {expected:,} {n}-grams could not be named, "
                "and are left out. Either its ARPA file repeated them, or this file is damaged."
            )
        if shared := len(places) - named:
            warn(
                f"{name}: {shared:,} {n}-grams share a hash with another, so the file cannot tell "
                "which it was built from. KenLM answers for both, and both are kept."
            )
