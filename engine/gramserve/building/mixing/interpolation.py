"""The table of a mixture: the union of its parts' n-grams, each with their weighted probability.

A part gives an n-gram what a query would get from it, by backing off if need be and with <unk> for
a word of the context that it lacks. But a part that lacks the last word gives 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.building.estimation.masses import from_logs, to_logs, unseen_tokens
from gramserve.building.estimation.normalization import recompute_backoffs
from gramserve.building.estimation.table_scorer import Order
from gramserve.building.table.table import Level, Table
from gramserve.building.table.union import unite
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.vocabulary import BEGIN, UNKNOWN


class _View(NamedTuple):
    """What one part makes of each row of a level of the union."""

    rows: Column
    """Its own row for the n-gram."""
    probs: Column
    """In log10, with minus infinity for a word that it lacks."""


def interpolate(
    work: Workspace, parts: list[Table], weights: Sequence[float], alphabet_size: int | None
) -> Table:
    """Mix tables that agree in all but their words and orders. It uses up `parts`."""
    vocabulary, word_maps = _united_words(parts, weights)
    levels = unite(work, parts, word_maps, vocabulary.size, counted=False)
    first = parts[0]
    table = Table(vocabulary, levels, first.has_end, first.bounded, first.by_character)
    views = [
        _view_of_words(work, part, word_map, vocabulary.size)
        for part, word_map in zip(parts, word_maps, strict=True)
    ]
    word_ids = [view.rows for view in views]
    levels[0].values[Value.PROB] = _unigrams(work, table, parts, views, weights, alphabet_size)
    for n, level in enumerate(levels[1:], 2):
        views = [
            _view_of_level(work, part, n, level, ids, view)
            for part, ids, view in zip(parts, word_ids, views, strict=True)
        ]
        level.values[Value.PROB] = _weighted_sum(work, views, weights)
    del first, views
    parts.clear()
    recompute_backoffs(work, table, alphabet_size)
    return table


def _united_words(parts: list[Table], weights: Sequence[float]) -> tuple[Interner, list[Ints]]:
    """Return all the words, the likeliest first, and for each part the ids of its own."""
    words = Interner()
    ids = [words.intern(*part.vocabulary.words()) for part in parts]
    probs = np.zeros(words.size)
    for part, own, weight in zip(parts, ids, weights, strict=True):
        probs[own] += weight * from_logs(part.levels[0].values[Value.PROB].array)
    vocabulary, renumber = words.by_weight(probs)
    return vocabulary, [renumber[own] for own in ids]


def _view_of_words(work: Workspace, part: Table, word_map: Ints, size: int) -> _View:
    rows, probs = np.full(size, UNKNOWN), np.full(size, -np.inf, np.float32)
    rows[word_map] = np.arange(len(word_map))
    probs[word_map] = part.levels[0].values[Value.PROB].array
    return _View(work.keep(rows), work.keep(probs))


def _unigrams(
    work: Workspace,
    table: Table,
    parts: list[Table],
    views: list[_View],
    weights: Sequence[float],
    alphabet_size: int | None,
) -> Column:
    probs = _weighted_sum(work, views, weights).array.copy()
    probs[BEGIN] = min(view.probs.array[BEGIN] for view in views)  # which is only a convention
    if alphabet_size and (unseen := unseen_tokens(table, alphabet_size)):
        # What the parts keep for the tokens that they lack goes to those that all of them lack.
        kept = [
            unseen_tokens(part, alphabet_size) * from_logs(view.probs.array[UNKNOWN])
            for part, view in zip(parts, views, strict=True)
        ]
        probs[UNKNOWN] = to_logs(np.dot(weights, kept) / unseen)
    return work.keep(probs)


def _view_of_level(
    work: Workspace, part: Table, n: int, level: Level, word_ids: Column, lower: _View
) -> _View:
    def backed_off(rows: slice) -> Floats:
        return lower.probs[level.suffixes[rows]]

    if n > part.order:
        return lower._replace(probs=work.fill(np.float32, len(level), backed_off))
    order = Order.of(work, part, n)
    view = _View(work.column(np.int64, len(level)), work.column(np.float32, len(level)))

    def step(rows: slice) -> None:
        contexts, lower_probs = lower.rows[level.contexts[rows]], backed_off(rows)
        own_rows, probs = order.score(contexts, word_ids[level.words[rows]], lower_probs)
        view.rows.write(rows.start, own_rows)
        view.probs.write(rows.start, np.where(np.isneginf(lower_probs), lower_probs, probs))

    work.run(step, work.partitions(len(level)))
    return view


def _weighted_sum(work: Workspace, views: list[_View], weights: Sequence[float]) -> Column:
    def step(rows: slice) -> Floats:
        total = np.zeros(rows.stop - rows.start)
        for view, weight in zip(views, weights, strict=True):
            total += weight * from_logs(view.probs[rows])
        return np.minimum(to_logs(total), 0)

    return work.fill(np.float32, len(views[0].probs), step)
