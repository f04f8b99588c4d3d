"""The table of a mixture: the union of its parts' n-grams, each with their weighted probability.

A part gives an n-gram what a query would get from it, by backing off if need be and with <unk> for
a word of the context that it lacks. If it lacks the last word, it gives only the share of its <unk>
that `words` allots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.building.estimation.masses import from_logs, to_logs, unseen_tokens
from gramserve.building.estimation.normalization import recompute_backoffs
from gramserve.building.estimation.table_scorer import Order
from gramserve.building.mixing.words import Words
from gramserve.building.table.table import Level, Table
from gramserve.building.table.union import unite
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, UNKNOWN


class _View(NamedTuple):
    """What one part makes of each row of a level of the union."""

    rows: Column
    """The part's own row for the n-gram."""
    probs: Column
    """The part's log10 probability. A word that it lacks has the whole probability of <unk>."""


def interpolate(
    work: Workspace,
    parts: list[Table],
    words: Words,
    weights: Sequence[float],
    alphabet_size: int | None,
) -> Table:
    """Mix tables that agree in all but their words and orders. It uses up `parts`."""
    words = words.likeliest_first(parts, weights)
    size, first = words.vocabulary.size, parts[0]
    levels = unite(work, parts, words.ids, size, counted=False)
    table = Table(words.vocabulary, levels, first.has_end, first.bounded, first.by_character)
    views = [
        _view_of_words(work, part, own, size) for part, own in zip(parts, words.ids, strict=True)
    ]
    word_ids = [view.rows for view in views]
    factors = [work.keep(weight * own) for weight, own in zip(weights, words.shares, strict=True)]
    probs = _weighted_sum(work, levels[0], views, factors).array.copy()
    probs[BEGIN] = min(view.probs.array[BEGIN] for view in views)  # which is only a convention
    if alphabet_size and not words.is_shared and (unseen := unseen_tokens(table, alphabet_size)):
        kept = [_kept_for_unseen(part, alphabet_size) for part in parts]
        probs[UNKNOWN] = to_logs(np.dot(weights, kept) / unseen)
    levels[0].values[Value.PROB] = work.keep(probs)
    for n, level in enumerate(levels[1:], 2):
        views = [
            _view_of_level(work, part, n, level, ids, view)
            for part, ids, view in zip(parts, word_ids, views, strict=True)
        ]
        level.values[Value.PROB] = _weighted_sum(work, level, views, factors)
    del first, views
    parts.clear()
    recompute_backoffs(work, table, alphabet_size)
    return table


def _view_of_words(work: Workspace, part: Table, word_map: Ints, size: int) -> _View:
    rows = np.full(size, UNKNOWN)
    rows[word_map] = np.arange(len(word_map))
    return _View(work.keep(rows), work.keep(part.levels[0].values[Value.PROB].array[rows]))


def _kept_for_unseen(part: Table, alphabet_size: int) -> float:
    """The total probability of the tokens of the alphabet that a part lacks."""
    of_each = from_logs(part.levels[0].values[Value.PROB].array[UNKNOWN])
    return unseen_tokens(part, alphabet_size) * float(of_each)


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
        view.probs.write(rows.start, probs)

    work.run(step, work.partitions(len(level)))
    return view


def _weighted_sum(
    work: Workspace, level: Level, views: list[_View], factors: list[Column]
) -> Column:
    """Return the mixture's log10 probability for each row of a level.

    `factors` have, for each part and word, the part's weight times its share for that word.
    """

    def step(rows: slice) -> Floats:
        total, words = np.zeros(rows.stop - rows.start), level.words[rows]
        for view, own in zip(views, factors, strict=True):
            total += own[words] * from_logs(view.probs[rows])
        return np.minimum(to_logs(total), 0)

    return work.fill(np.float32, len(views[0].probs), step)
