"""Held-out text: its perplexity under a table, and the weights that suit it best, by EM."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Flags, Floats
from gramserve.building.estimation.masses import from_logs
from gramserve.building.estimation.table_scorer import score_tokens
from gramserve.building.mixing.words import Words
from gramserve.building.parsers.text import Corpus
from gramserve.building.table.table import Table
from gramserve.building.workspace import Column, Workspace
from gramserve.errors import InputError
from gramserve.text.vocabulary import BEGIN, END, MARKERS, UNKNOWN

_MOST_ROUNDS = 2000
_SETTLED = 1e-7
"""EM stops when no weight moves by more than this in a round."""
_DECIMALS = 6
_ROWS = 1 << 16
"""The tokens in a step. It is fixed, so that sums do not depend on the memory or the threads."""


class Scores(NamedTuple):
    """What a model makes of the text, as `gramserve perplexity` would score it."""

    probs: Column
    """In log10, for each token that is predicted."""
    lacks: Flags
    """For each word of the text's vocabulary, whether the model scores it as <unk>."""


class HeldOut:
    def __init__(self, work: Workspace, name: str, corpus: Corpus, *, bounded: bool) -> None:
        self._work, self._name, self._corpus = work, name, corpus
        self._markers = [BEGIN] if bounded else [BEGIN, END]
        self._words = self._predicted(corpus.tokens)

    def _predicted(self, column: Column) -> Column:
        tokens, markers = self._corpus.tokens, self._markers
        return self._work.select(column, lambda rows: ~np.isin(tokens[rows], markers))

    def score(self, table: Table) -> Scores:
        word_map = table.vocabulary.find(self._corpus.vocabulary)
        probs = score_tokens(self._work, table, self._corpus.tokens, word_map)
        return Scores(self._predicted(probs), word_map == UNKNOWN)

    def figures(self, scores: Scores) -> dict[str, Any]:
        probs = scores.probs
        sums = self._work.map(
            lambda rows: float(probs[rows].sum(dtype=np.float64)),
            self._work.partitions(len(probs), _ROWS),
        )
        return {
            "perplexity": 10 ** (-math.fsum(sums) / len(probs)),
            "oov": int(self._corpus.frequencies[scores.lacks].sum()),
        }

    @property
    def tokens(self) -> int:
        return len(self._words)

    def best_weights(self, parts: Sequence[Scores], words: Words) -> list[float]:
        """Return the parts' weights under which the text is likeliest, by EM.

        A word that no part has is <unk> in each, as it is in the mixture.
        """
        work, in_mixture = self._work, words.vocabulary.find(self._corpus.vocabulary)
        if (in_mixture[len(MARKERS) :] == UNKNOWN).all():
            raise InputError(
                f"No part has any word of {self._name}. Check its language, case and encoding, or "
                "name the field that has the text with --field."
            )
        probs = [
            self._probs(part.probs, shares[in_mixture])
            for part, shares in zip(parts, words.shares, strict=True)
        ]
        weights = np.full(len(parts), 1 / len(parts))
        for _ in range(_MOST_ROUNDS):
            step = partial(_responsibilities, probs, weights)
            totals = np.sum(list(work.map(step, work.partitions(self.tokens, _ROWS))), axis=0)
            before, weights = weights, totals / totals.sum()
            if np.abs(weights - before).max() <= _SETTLED:
                break
        rounded = weights.round(_DECIMALS).clip(min=10.0**-_DECIMALS)
        rounded[rounded.argmax()] += 1 - rounded.sum()
        return [round(weight, _DECIMALS) for weight in rounded.tolist()]

    def _probs(self, logs: Column, shares: Floats) -> Column:
        """Multiply each token's probability by the share that its word gets."""
        words, kept = self._words, self._work.keep(shares)
        return self._work.fill(
            np.float64, len(logs), lambda rows: from_logs(logs[rows]) * kept[words[rows]]
        )


def _responsibilities(probs: list[Column], weights: Floats, rows: slice) -> Floats:
    """Add up each part's share in the mixture's probability of each token."""
    weighted = np.stack([part[rows] for part in probs]) * weights[:, None]
    shares: Floats = (weighted / weighted.sum(axis=0).clip(min=np.finfo(float).tiny)).sum(axis=1)
    return shares
