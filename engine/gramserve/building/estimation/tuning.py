"""Choosing the parameter of Witten-Bell or Dirichlet smoothing on tokens that were held out.

The costly part, finding each token's counts at every order, is done once. From that evidence the
probability under each candidate is a little arithmetic (Carpenter, 2005, section 3).
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Floats, Ids, Ints
from gramserve.building.options import DIRICHLET, WITTEN_BELL
from gramserve.building.table.table import Level, Table
from gramserve.building.workspace import Column
from gramserve.runtime.jit import kernel
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN, END

CANDIDATES = {
    WITTEN_BELL: 2.0 ** np.arange(-2, 5.1, 0.25),
    DIRICHLET: 2.0 ** np.arange(-2, 14.1, 0.5),
}

_MOST_HELD_OUT = 300_000
_LONGEST_RUN = 5000
_RUNS = 20
_BREAK = -1


class Evidence(NamedTuple):
    """The counts from which smoothing gives some tokens their probabilities, a column for each.

    Row n - 1 is about the n-gram that ends at the token. All is 0 where there is no context.
    """

    counts: Array
    totals: Array
    """The counts of all extensions of its context."""
    kinds: Array
    """How many distinct extensions its context has."""

    def probabilities(self, estimator: str, parameter: float, outcomes: int) -> Floats:
        """Each token's probability, in row n - 1 under a model of order n."""
        rows, lower = np.empty(self.counts.shape), np.full(self.counts.shape[1], 1 / outcomes)
        for row, counts, totals, kinds in zip(rows, *self, strict=True):
            extra = parameter * (np.maximum(kinds, 1) if estimator == WITTEN_BELL else 1)
            lower = row[:] = (counts + extra * lower) / (totals + extra)
        return rows

    def bits(self, estimator: str, outcomes: int) -> Floats:
        """The bits that all the tokens take, by candidate and by order."""
        each = (self.probabilities(estimator, k, outcomes) for k in CANDIDATES[estimator])
        return np.array([-np.log2(probabilities).sum(axis=1) for probabilities in each])


def usual_parameter(order: int) -> float:
    """The smoothing parameter to use when there is no text to tune on."""
    return float(order)


def hold_out(tokens: Column) -> Ints:
    """Take runs from all over a corpus, at most a tenth of it, with a break before each."""
    size = min(len(tokens) // 10, _MOST_HELD_OUT)
    runs = max(_RUNS, size // _LONGEST_RUN)
    starts = (np.arange(runs) * 2 + 1) * len(tokens) // (2 * runs)
    return np.concatenate(
        [np.append(_BREAK, tokens[start : start + size // runs]) for start in starts]
    ).astype(np.int64)


def tune(table: Table, held_out: Ints, estimator: str, outcomes: int) -> float:
    """Return the best parameter for the `held_out` tokens, under the table's counts less theirs."""
    words = held_out.copy()
    if not table.bounded:
        words[(words == BEGIN) | (words == END)] = _BREAK
    predicted = (words != _BREAK) & (words != BEGIN)
    if not predicted.any():
        return usual_parameter(table.order)
    evidence = np.zeros((3, table.order, len(words)), np.int64)
    contexts = np.zeros(len(words), np.int64)
    for n, level in enumerate(table.levels, 1):
        asked = np.flatnonzero(predicted & (contexts != _BREAK))
        rows = np.full(len(words), _BREAK)
        rows[asked], evidence[:, n - 1, asked] = _look_up(level, n, contexts[asked], words[asked])
        contexts = np.roll(rows if n > 1 else words, 1)
    bits = Evidence(*evidence[:, :, predicted]).bits(estimator, outcomes)
    return float(CANDIDATES[estimator][bits[:, -1].argmin()])


def _look_up(level: Level, n: int, contexts: Ints, words: Ints) -> tuple[Ints, Evidence]:
    """Return the rows of n-grams of the corpus, and their evidence had they all been left out."""
    counts = level.values[Value.COUNT].array
    distinct, which = np.unique(contexts, return_inverse=True)
    starts = np.searchsorted(level.contexts.array, distinct)
    ends = np.searchsorted(level.contexts.array, distinct, "right")
    totals, rows = np.zeros(len(distinct), np.int64), np.empty(len(words), np.int64)
    _search(level.words.array, counts, starts, ends, which, words, totals, rows)
    kinds = ends - starts
    if n == 1:  # <s> is not predicted, and other markers may not have been seen
        totals -= counts[BEGIN]
        kinds[:] = np.count_nonzero(counts) - (counts[BEGIN] > 0)
    _, first, same, own = np.unique(
        rows, return_index=True, return_inverse=True, return_counts=True
    )
    seen_nowhere_else = first[counts[rows[first]] == own]
    totals -= np.bincount(which, minlength=len(distinct))
    kinds -= np.bincount(which[seen_nowhere_else], minlength=len(distinct))
    return rows, Evidence(counts[rows] - own[same], totals[which], kinds[which])


@kernel
def _search(
    words: Ids,
    counts: Ints,
    starts: Ints,
    ends: Ints,
    context_of: Ints,
    wanted: Ints,
    totals: Ints,
    found: Ints,
) -> None:
    """Add up each context's children, and find each wanted word among those of its context.

    `words` and `counts` are a level's columns, in which context c has rows `starts[c]:ends[c]`. One
    pass over those fills `totals`. A binary search among the rows of `context_of[i]` then sets
    `found[i]` to the row of `wanted[i]`.
    """
    for context in range(len(starts)):
        for row in range(starts[context], ends[context]):
            totals[context] += counts[row]
    for i in range(len(wanted)):
        low, high = starts[context_of[i]], ends[context_of[i]]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if words[middle] <= wanted[i] else (low, middle)
        found[i] = low
