"""Scoring with a table that is not yet stored, one order at a time."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Floats, Ints
from gramserve.building.table.linking import Linked, children_with, index_level
from gramserve.building.table.table import Table
from gramserve.building.workspace import Column, Workspace
from gramserve.stores.protocol import Value
from gramserve.text.vocabulary import BEGIN

ABSENT = -1
"""In place of the row of an n-gram that the table lacks."""


class Order(NamedTuple):
    """What scoring needs of one order above the unigrams."""

    linked: Linked
    backoffs: Column
    """The backoff weights of the order below, whose n-grams are this order's contexts."""

    @classmethod
    def of(cls, work: Workspace, table: Table, n: int) -> "Order":
        lower, level = table.levels[n - 2 : n]
        return cls(index_level(work, level, len(lower)), lower.values[Value.BACKOFF])

    def score(self, contexts: Ints, words: Ints, lower_probs: Array) -> tuple[Ints, Array]:
        """Return each n-gram's row and log10 probability, given the latter for its suffix."""
        rows, probs = np.full(len(words), ABSENT), lower_probs.copy()
        asked = np.flatnonzero(contexts != ABSENT)
        contexts = contexts[asked]
        rows[asked] = children_with(self.linked, contexts, words[asked])
        probs[asked] += self.backoffs[contexts]
        found = np.flatnonzero(rows != ABSENT)
        probs[found] = self.linked.level.values[Value.PROB][rows[found]]
        return rows, probs


def score_tokens(work: Workspace, table: Table, tokens: Column, word_map: Ints) -> Column:
    """Return the log10 probability of each token of a corpus. That of <s> means nothing.

    `word_map` gives the table's id for each of the corpus's.
    """
    orders = [Order.of(work, table, n) for n in range(2, table.order + 1)]
    unigrams, ids, bounded = table.levels[0].values[Value.PROB], work.keep(word_map), table.bounded

    def step(part: slice) -> Floats:
        start = max(part.start - len(orders), 0)
        words = ids[tokens[start : part.stop]]
        is_begin = words == BEGIN
        rows, probs = np.where(is_begin & (not bounded), ABSENT, words), unigrams[words]
        for order in orders:
            contexts = np.where(is_begin, ABSENT, np.append(ABSENT, rows[:-1]))
            rows, probs = order.score(contexts, words, probs)
        return probs[part.start - start :]

    return work.fill(np.float32, len(tokens), step)
