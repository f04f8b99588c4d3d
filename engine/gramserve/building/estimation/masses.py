"""How the probability after each context is shared between its listed words and the rest."""

import math
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Floats, Ids, Ints
from gramserve.building.table.table import Level, Table
from gramserve.building.table.tally import child_rows
from gramserve.runtime.jit import kernel
from gramserve.stores.protocol import UNKNOWN_LOG10_PROB, Value
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN

LN_10 = math.log(10)
NO_WORD = -1
_BLOCK = 1024
_LEAST_LEFT = 1e-7
"""A stored probability is about this exact, so a smaller remainder cannot be told from none."""


class Masses(NamedTuple):
    """For each of some contexts, the total probability of the words that are listed after it."""

    listed: Floats
    lower: Floats
    """The total probability of the listed words after the context's suffix."""

    @property
    def left(self) -> Floats:
        """The probability that remains after each context for the words that back off."""
        return np.maximum(1 - self.listed, _LEAST_LEFT)

    @property
    def lower_left(self) -> Floats:
        return np.maximum(1 - self.lower, _LEAST_LEFT)

    @property
    def backoffs(self) -> Floats:
        """The backoff weights with which each context sums to one, if its suffix does."""
        return self.left / self.lower_left

    def totals(self, backoffs: Floats, lower_totals: Floats | float = 1.0) -> Floats:
        """What each context sums to, given its backoff and what its suffix sums to."""
        totals: Floats = self.listed + backoffs * np.maximum(lower_totals - self.lower, 0)
        return totals


def masses_of(lower: Level, level: Level, contexts: slice, skipped: int = BEGIN) -> Masses:
    """Give the `Masses` of a range of the rows of `lower`, whose children are in `level`.

    The word `skipped` is left out of the sums.
    """
    rows = child_rows(level, contexts)
    listed, shorter = np.zeros((2, contexts.stop - contexts.start))
    columns = level.contexts[rows], level.words[rows], level.suffixes[rows]
    probs = level.values[Value.PROB][rows], lower.values[Value.PROB].array
    _add_masses(*columns, *probs, skipped, contexts.start, listed, shorter)
    return Masses(listed, shorter)


def unseen_tokens(table: Table, alphabet_size: int | None) -> int:
    """How many tokens <unk> stands for: 1, or all those of an alphabet that the table lacks."""
    if alphabet_size is None:
        return 1
    return max(alphabet_size - (table.vocabulary.size - len(MARKERS)), 0)


def unigram_total(table: Table, alphabet_size: int | None) -> float:
    """The total probability of all that the model predicts, with no context."""
    probs = from_logs(table.levels[0].values[Value.PROB].array)
    probs[BEGIN] = 0
    probs[END] *= table.has_end and table.bounded
    probs[UNKNOWN] *= unseen_tokens(table, alphabet_size)
    return float(probs.sum())


def from_logs(logs: Array) -> Floats:
    probs: Floats = np.exp(np.multiply(logs, LN_10, dtype=np.float64))
    return probs


def to_logs(numbers: Floats) -> Floats:
    logs: Floats = np.log10(np.maximum(numbers, 10.0**UNKNOWN_LOG10_PROB))
    return logs


@kernel
def _add_masses(
    contexts: Ints,
    words: Ids,
    suffixes: Ints,
    probs: Array,
    lower_probs: Array,
    skipped: int,
    first: int,
    listed: Floats,
    lower: Floats,
) -> None:
    """Add each row's probability, and its suffix's, to its context's entry from `first` on.

    The first four arrays are a level's columns, and probabilities are in log10. The suffixes'
    are loaded a block at a time, apart from the arithmetic, so that the loads overlap.
    """
    shorter = np.empty(_BLOCK, np.float64)
    for start in range(0, len(contexts), _BLOCK):
        count = min(_BLOCK, len(contexts) - start)
        for i in range(count):
            shorter[i] = lower_probs[suffixes[start + i]]
        for i in range(count):
            row = start + i
            if words[row] != skipped:
                listed[contexts[row] - first] += math.exp(LN_10 * probs[row])
                lower[contexts[row] - first] += math.exp(LN_10 * shorter[i])
