"""Measuring lossy models against an exact one, on a text and on its words shuffled."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gramserve.arrays import Array, Flags, Ints, offsets_of
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.errors import QueryError
from gramserve.model import Model
from gramserve.text.batch import Batch, Text
from gramserve.text.vocabulary import UNKNOWN

_MOST_NGRAMS = 250_000
"""Of each order, from each of the two texts."""
_MULTIPLIER = np.int64(0x2545F4914F6CDD1D)


class Comparison:
    """The probes are the distinct n-grams of known words, of order 2 and up, in both texts."""

    def __init__(self, reference: Model, text: Text) -> None:
        if not reference.info()["exact"]:
            raise QueryError("The reference must be exact: a trie that is not quantised.")
        self._reference, self._text = reference, text
        batch = reference.encode(text)
        if len(batch.ids) == 0:
            raise QueryError("The text has no words. Give one sentence a line.")
        self._offsets = batch.offsets
        self._shuffle = np.random.default_rng(0).permutation(len(batch.ids))
        self._expected = [reference.logprob(each).log10_probs for each in self._texts(reference)]
        self._probes = list(self._choose_probes(batch))

    def _texts(self, model: Model) -> list[Batch]:
        batch = model.encode(self._text)
        if not np.array_equal(batch.offsets, self._offsets):
            raise QueryError(
                "The models split the text differently. They need one --tokenizer and --unit."
            )
        return [batch, Batch(batch.ids[self._shuffle], batch.offsets, batch.vocabulary_id)]

    def _choose_probes(self, batch: Batch) -> Iterator[Ints]:
        """Yield for each order the positions in the text of each probe's words."""
        sentence = np.repeat(np.arange(len(batch)), np.diff(batch.offsets))
        for n in range(2, self._reference.order + 1):
            starts = np.flatnonzero(sentence[: 1 - n] == sentence[n - 1 :])
            starts = starts[:: len(starts) // _MOST_NGRAMS + 1, None] + np.arange(n)
            positions = np.concatenate([starts, self._shuffle[starts]])
            positions = positions[(batch.ids[positions] != UNKNOWN).all(axis=1)]
            keys = np.zeros(len(positions), np.int64)
            for words in batch.ids[positions].T:
                keys = (keys ^ keys >> 29 ^ words) * _MULTIPLIER
            keys, order = sort_with_order(keys)
            yield positions[order[np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))]]

    def _found(self, model: Model, order: int, by_count: bool) -> tuple[Flags, float]:
        """Return which probes up to an order a model has, and the seconds that it took to say."""
        text = model.encode(self._text)
        probes = [np.zeros((0, 1), np.int64), *self._probes[: order - 1]]
        lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in probes])
        ids = text.ids[np.concatenate([each.reshape(-1) for each in probes])]
        batch = model.encode(Batch(ids, offsets_of(lengths), text.vocabulary_id))

        def ask() -> tuple[Flags, float]:
            start = time.perf_counter()
            found = (
                model.count(batch) > 0 if by_count else model.score(batch).ngram_lengths == lengths
            )
            return found, time.perf_counter() - start

        return min(ask(), ask(), key=lambda answer: answer[1])

    def measure(self, model: Model) -> dict[str, Any]:
        info, reference = model.info(), self._reference
        order = min(model.order, reference.order)
        by_count = "counts" in info["values"] and "counts" in reference.info()["values"]
        (found, seconds), (there, _) = (self._found(m, order, by_count) for m in (model, reference))
        errors = [
            float(np.mean((model.logprob(text).log10_probs - expected) ** 2))
            for text, expected in zip(self._texts(model), self._expected, strict=True)
        ]
        return {
            "store": info["store"],
            "bytes_per_ngram": info["bytes_per_ngram"],
            "lookups_per_second": len(found) / seconds,
            "false_positive_rate": _share(found[~there]),
            "false_negative_rate": _share(~found[there]),
            "mse": errors[0],
            "mse_shuffled": errors[1],
        }


def _share(flags: Array) -> float:
    return float(flags.mean()) if len(flags) else 0.0
