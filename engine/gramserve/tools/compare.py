"""Measuring lossy models against an exact one, on a text and on its words shuffled."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gramserve.arrays import Array, Flags, Floats, Ints, offsets_of
from gramserve.building.table.radix_sort import sort_with_order
from gramserve.errors import QueryError
from gramserve.query.backends.abilities import Scores
from gramserve.query.backends.base import Backend
from gramserve.query.validation import CheckedItems, check_ids, check_items
from gramserve.text.batch import Text
from gramserve.text.vocabulary import UNKNOWN

_MOST_NGRAMS = 250_000
"""Of each order, from each of the two texts."""
_MULTIPLIER = np.int64(0x2545F4914F6CDD1D)


class Comparison:
    """The probes are the distinct n-grams of known words, of order 2 and up, in both texts."""

    def __init__(self, reference: Backend, text: Text) -> None:
        if not reference.describe()["exact"]:
            raise QueryError("The reference must be exact: a trie that is not quantised.")
        self._reference, self._text = reference, text
        batch = check_items(reference.encoder, text)
        if len(batch.ids) == 0:
            raise QueryError("The text has no words. Give one sentence a line.")
        self._offsets = batch.offsets
        self._shuffle = np.random.default_rng(0).permutation(len(batch.ids))
        self._expected = [_log10_probs(reference, each) for each in self._texts(reference)]
        self._probes = list(self._choose_probes(batch))

    def _texts(self, model: Backend) -> list[CheckedItems]:
        batch = check_items(model.encoder, self._text)
        if not np.array_equal(batch.offsets, self._offsets):
            raise QueryError(
                "The models split the text differently. They need one --tokenizer and --unit."
            )
        return [batch, check_ids(model.encoder, batch.ids[self._shuffle], batch.offsets)]

    def _choose_probes(self, batch: CheckedItems) -> Iterator[Ints]:
        """Yield for each order the positions in the text of each probe's words."""
        sentence = np.repeat(np.arange(len(batch.offsets) - 1), np.diff(batch.offsets))
        for n in range(2, self._reference.describe()["order"] + 1):
            starts = np.flatnonzero(sentence[: 1 - n] == sentence[n - 1 :])
            starts = starts[:: len(starts) // _MOST_NGRAMS + 1, None] + np.arange(n)
            positions = np.concatenate([starts, self._shuffle[starts]])
            positions = positions[(batch.ids[positions] != UNKNOWN).all(axis=1)]
            keys = np.zeros(len(positions), np.int64)
            for words in batch.ids[positions].T:
                keys = (keys ^ keys >> 29 ^ words) * _MULTIPLIER
            keys, order = sort_with_order(keys)
            yield positions[order[np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))]]

    def _found(self, model: Backend, order: int, by_count: bool) -> tuple[Flags, float]:
        """Return which probes up to an order a model has, and the seconds that it took to say."""
        text = check_items(model.encoder, self._text)
        probes = [np.zeros((0, 1), np.int64), *self._probes[: order - 1]]
        lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in probes])
        ids = text.ids[np.concatenate([each.reshape(-1) for each in probes])]
        ids, offsets, _ = check_ids(model.encoder, ids, offsets_of(lengths))

        def ask() -> tuple[Flags, float]:
            start = time.perf_counter()
            found = (
                model.answering("count").count(ids, offsets) > 0
                if by_count
                else model.answering("score").score(ids, offsets).ngram_lengths == lengths
            )
            return found, time.perf_counter() - start

        return min(ask(), ask(), key=lambda answer: answer[1])

    def measure(self, model: Backend) -> dict[str, Any]:
        info, reference = model.describe(), self._reference
        order = min(info["order"], reference.describe()["order"])
        by_count = "counts" in info["values"] and "counts" in reference.describe()["values"]
        (found, seconds), (there, _) = (self._found(m, order, by_count) for m in (model, reference))
        errors = [
            float(np.mean((_log10_probs(model, text) - expected) ** 2))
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


def _log10_probs(model: Backend, items: CheckedItems) -> Floats:
    scorer: Scores = model.answering("logprob")
    return scorer.logprob(items.ids, items.offsets, bos=True, eos=True, details=False).log10_probs


def _share(flags: Array) -> float:
    return float(flags.mean()) if len(flags) else 0.0
