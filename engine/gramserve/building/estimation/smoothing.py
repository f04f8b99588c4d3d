"""Interpolated smoothing: Kneser-Ney, Witten-Bell and Dirichlet, as one formula.

    p(w | h) = (a(h w) - D(a(h w))) / (total(h) + extra(h)) + backoff(h) p(w | h less one word)

`backoff(h)` is the rest of the mass: the extra, what the discounts take from h's children, and the
whole mass of those that are pruned. Below the unigrams is the uniform distribution.

In modified Kneser-Ney (Chen and Goodman, 1998; with the conventions of `lmplz`) there is no extra,
and `a` is the adjusted count: the raw count at the top order and for an n-gram that starts with
<s>, and otherwise the number of distinct words seen before the n-gram. In the others `a` is the raw
count and there is no discount. Witten-Bell's extra is its parameter times the number of distinct
words seen after h, and Dirichlet's is its parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Floats, Ints
from gramserve.building.options import KNESER_NEY, WITTEN_BELL
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import by_suffix, child_rows
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import warn
from gramserve.runtime.jit import kernel
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, MARKERS

_FALLBACK = (0.0, 0.5, 1.0, 1.5)
_LOG10_ZERO = -99.0


class Smoothing(NamedTuple):
    estimator: str
    parameter: float
    outcomes: int
    """The size of the uniform distribution."""


def words_predicted(table: Table, threshold: int) -> int:
    """The size of the vocabulary after pruning, without <s>."""
    counts = table.levels[0].values[Value.COUNT].array[len(MARKERS) :]
    words = int(np.count_nonzero(np.abs(counts) > threshold)) if threshold else len(counts)
    return words + len(MARKERS) - 1


def estimate(
    work: Workspace, table: Table, thresholds: Sequence[int], smoothing: Smoothing
) -> None:
    """Add probabilities and backoffs, for a model that keeps counts above each order's threshold.

    The rows at or under a threshold are still there afterwards, for `prune` to remove.
    """
    lower, undefined = work.keep(np.array([1 / smoothing.outcomes])), []
    for n, level in enumerate(table.levels, 1):
        adjusted = _adjusted_counts(work, table, n, smoothing.estimator == KNESER_NEY)
        discounts = _discounts(work, adjusted) if smoothing.estimator == KNESER_NEY else np.zeros(4)
        if discounts is None:
            discounts = np.array(_FALLBACK)
            undefined += [str(n)] if len(level) else []
        lower, backoffs = _interpolate(
            work, level, adjusted, discounts, thresholds[n - 1], lower, n, smoothing
        )
        level.values[Value.PROB] = _logarithms(work, lower)
        if n > 1:
            table.levels[n - 2].values[Value.BACKOFF] = _logarithms(work, backoffs)
    table.levels[0].values[Value.PROB].write(BEGIN, np.zeros(1, np.float32))
    if undefined:
        warn(
            f"Kneser-Ney discounts are undefined for order {', '.join(undefined)}, as they often "
            "are for a small or repetitive corpus. Falling back to 0.5, 1 and 1.5 there."
        )


def _adjusted_counts(work: Workspace, table: Table, n: int, continued: bool) -> Column:
    counts = table.levels[n - 1].values[Value.COUNT]
    before = (
        by_suffix(work, table.levels[n], len(counts)) if continued and n < table.order else None
    )

    def adjust(rows: slice) -> Ints:
        raw = np.abs(counts[rows])
        # Only an n-gram that starts with <s>, or starts a stream, has no word before it.
        return raw if before is None else np.where(before[rows] > 0, before[rows], raw)

    adjusted = work.fill(np.int64, len(counts), adjust)
    if n == 1:
        adjusted.write(BEGIN, np.zeros(1, np.int64))
    return adjusted


def _discounts(work: Workspace, adjusted: Column) -> Floats | None:
    """Return the discounts for adjusted counts of 0, 1, 2, and 3 or more, if they are defined."""
    histograms = work.map(
        lambda rows: np.bincount(np.minimum(adjusted[rows], 5), minlength=6),
        work.partitions(len(adjusted)),
    )
    seen = sum(histograms, np.zeros(6))
    if not seen[1:4].all():
        return None
    y = seen[1] / (seen[1] + 2 * seen[2])
    discounts = np.array([0, *(k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3))])
    return discounts if (discounts[1:] > 0).all() else None


def _interpolate(
    work: Workspace,
    level: Level,
    adjusted: Column,
    discounts: Floats,
    threshold: int,
    lower: Column,
    n: int,
    smoothing: Smoothing,
) -> tuple[Column, Column]:
    """Return the level's probabilities and its contexts' backoffs, given those one order down."""
    totals, backoffs = (work.column(np.float64, len(lower)) for _ in range(2))

    def weigh(contexts: slice) -> None:
        rows = child_rows(level, contexts)
        total, taken, kinds = np.zeros((3, contexts.stop - contexts.start))
        counts, always_kept = level.values[Value.COUNT][rows], len(MARKERS) if n == 1 else 0
        columns = level.contexts[rows], adjusted[rows], counts
        _weigh(*columns, discounts, threshold, always_kept, contexts.start, total, taken, kinds)
        extra = smoothing.parameter * (kinds if smoothing.estimator == WITTEN_BELL else kinds > 0)
        total, taken = total + extra, taken + extra
        totals.write(contexts.start, total)
        backoffs.write(
            contexts.start, np.divide(taken, total, np.ones_like(total), where=total > 0)
        )

    def probabilities(rows: slice) -> Floats:
        counts, contexts = adjusted[rows], level.contexts[rows]
        own = (counts - discounts[np.minimum(counts, 3)]) / totals[contexts]
        result: Floats = own + backoffs[contexts] * lower[level.suffixes[rows]]
        return result

    work.run(weigh, work.partitions(len(lower)))
    return work.fill(np.float64, len(level), probabilities), backoffs


def _logarithms(work: Workspace, column: Column) -> Column:
    floor = 10.0**_LOG10_ZERO
    return work.fill(np.float32, len(column), lambda rows: np.log10(column[rows].clip(floor, 1)))


@kernel
def _weigh(
    contexts: Ints,
    adjusted: Ints,
    counts: Ints,
    discounts: Floats,
    threshold: int,
    always_kept: int,
    first: int,
    totals: Floats,
    taken: Floats,
    kinds: Floats,
) -> None:
    """Add up, for each context from `first` on, its mass, the part taken, and its children."""
    for row in range(len(contexts)):
        kept = abs(counts[row]) > threshold or row < always_kept
        kinds[contexts[row] - first] += adjusted[row] > 0
        totals[contexts[row] - first] += adjusted[row]
        taken[contexts[row] - first] += discounts[min(adjusted[row], 3)] if kept else adjusted[row]
