"""Making every context of a backoff model sum to one, and checking that it does.

<s> is never predicted, so it has no part in a sum.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from gramserve.arrays import Floats
from gramserve.building.estimation.masses import (
    NO_WORD,
    from_logs,
    masses_of,
    to_logs,
    unigram_total,
)
from gramserve.building.table.table import Level, Table, spell
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import quoted
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, END

_ROUNDING = 2e-6
"""A sum this near to one is left alone."""
_TOLERANCE, _TOLERANCE_PER_BACKOFF = 0.01, 0.001
"""ARPA files have as few as four decimals, and a large backoff multiplies their error."""


def recompute_backoffs(work: Workspace, table: Table, alphabet_size: int | None) -> None:
    """Keep the listed probabilities, and give the rest of each context's mass to its backoff.

    Where no backoff can do that, as the listed words take more than all, they are scaled too.
    """
    total = unigram_total(table, alphabet_size)
    if abs(total - 1) > _ROUNDING:
        _scale_unigrams(work, table, total)
    errors = [_set_backoffs(work, *pair) for pair in pairwise(table.levels)]
    if max(errors, default=0) > _ROUNDING:
        rescale(work, table, alphabet_size)


def _set_backoffs(work: Workspace, lower: Level, level: Level) -> float:
    """Return by how much the worst context still misses one."""
    column = work.column(np.float32, len(lower))

    def step(contexts: slice) -> float:
        masses = masses_of(lower, level, contexts)
        backoffs = masses.backoffs
        column.write(contexts.start, to_logs(backoffs))
        return float(np.abs(masses.totals(backoffs) - 1).max())

    worst = max(work.map(step, work.partitions(len(lower))), default=0.0)
    lower.values[Value.BACKOFF] = column
    return worst


def rescale(work: Workspace, table: Table, alphabet_size: int | None) -> None:
    """Divide each context's whole distribution by its sum, so that its words keep their ratios."""
    total = unigram_total(table, alphabet_size)
    totals = [work.keep(np.array([total]))]
    for lower, level in pairwise(table.levels):
        totals.append(work.fill(np.float64, len(lower), partial(_sums, lower, level, totals[-1])))
    _scale_unigrams(work, table, total)
    for n, (lower, level) in enumerate(pairwise(table.levels), 1):
        _divide(work, lower, level, totals[n], totals[n - 1])


def _sums(lower: Level, level: Level, shorter_totals: Column, contexts: slice) -> Floats:
    backoffs = from_logs(lower.values[Value.BACKOFF][contexts])
    masses = masses_of(lower, level, contexts)
    return masses.totals(backoffs, shorter_totals[lower.suffixes[contexts]])


def _divide(
    work: Workspace, lower: Level, level: Level, totals: Column, shorter_totals: Column
) -> None:
    probs, backoffs = level.values[Value.PROB], lower.values[Value.BACKOFF]

    def new_probs(rows: slice) -> Floats:
        return np.minimum(probs[rows] - to_logs(totals[level.contexts[rows]]), 0)

    def new_backoffs(rows: slice) -> Floats:
        change = to_logs(shorter_totals[lower.suffixes[rows]]) - to_logs(totals[rows])
        changed: Floats = backoffs[rows] + change
        return changed

    level.values[Value.PROB] = work.fill(np.float32, len(level), new_probs)
    lower.values[Value.BACKOFF] = work.fill(np.float32, len(lower), new_backoffs)


def _scale_unigrams(work: Workspace, table: Table, total: float) -> None:
    probs = table.levels[0].values[Value.PROB].array
    scaled = np.minimum(probs - to_logs(np.array([total])), 0).astype(np.float32)
    scaled[BEGIN] = probs[BEGIN]
    table.levels[0].values[Value.PROB] = work.keep(scaled)


def why_not_normalised(work: Workspace, table: Table, alphabet_size: int | None) -> str | None:
    """Describe a context whose probabilities are far from summing to one, if there is one."""
    total = unigram_total(table, alphabet_size)
    with_begin = total + float(from_logs(table.levels[0].values[Value.PROB].array[BEGIN]))
    # IRSTLM gives <s> a share like any word's. Others give it nothing, or write a log of 0.
    predicts_begin = abs(with_begin - 1) + _ROUNDING < abs(total - 1) and with_begin - total < 1
    if abs((with_begin if predicts_begin else total) - 1) > _TOLERANCE:
        return f"the probabilities of its words sum to {total:.4g}"
    for n, (lower, level) in enumerate(pairwise(table.levels), 1):
        step = partial(_first_wrong_sum, lower, level, NO_WORD if predicts_begin else BEGIN)
        for row, found in filter(None, work.map(step, work.partitions(len(lower)))):
            return f"the probabilities after {quoted(spell(table, n, row))} sum to {found:.4g}"
    return None


def _first_wrong_sum(
    lower: Level, level: Level, skipped: int, contexts: slice
) -> tuple[int, float] | None:
    backoffs = from_logs(lower.values[Value.BACKOFF][contexts])
    totals = masses_of(lower, level, contexts, skipped).totals(backoffs)
    is_wrong = ~(np.abs(totals - 1) <= _TOLERANCE + _TOLERANCE_PER_BACKOFF * backoffs)
    wrong = np.flatnonzero(is_wrong & (lower.words[contexts] != END))
    return (contexts.start + int(wrong[0]), float(totals[wrong[0]])) if len(wrong) else None
