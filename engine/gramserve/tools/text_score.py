"""The perplexity of a whole text that comes a block of lines at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.text.vocabulary import BEGIN, UNKNOWN

_MAX_LOG10 = 308


class TextScore:
    def __init__(
        self, model: Any, as_items: Callable[[bytes], Any], *, bos: bool, eos: bool
    ) -> None:
        """`model` is a `Model` or a `Client`, and `as_items` makes its items of lines."""
        self._as_items = as_items
        model.logprob([])  # one that cannot score says so
        self._model, self._info, self._bos, self._eos = model, model.info(), bos, eos
        self._by_pairs = self._info["estimator"] == "association"
        self._is_stream = self._info["process"]
        """Whether the text is one item, line feeds and all."""
        self._state = model.begin() if self._is_stream else None
        self._history: Ids = np.zeros(0, np.uint32)
        self._log10_prob = self._oov_log10_prob = 0.0
        self.tokens = self._words = self._oov = self._sentences = self._characters = 0

    def add(self, data: bytes) -> None:
        """Score lines, each of which ends in a line feed."""
        lines = data.count(b"\n")
        if self._is_stream:
            self._add_stream(data)
        else:
            self._add_sentences(data)
        unscored_ends = 0 if self._eos or self._is_stream else lines
        starts_character = np.frombuffer(data, np.uint8) & 0xC0 != 0x80
        self._characters += int(np.count_nonzero(starts_character)) - unscored_ends
        self._sentences += lines

    def _add_sentences(self, data: bytes) -> None:
        batch = self._model.encode(self._as_items(data))
        result = self._model.logprob(batch, bos=self._bos, eos=self._eos)
        self._log10_prob += float(result.log10_probs.sum())
        self.tokens += int(result.token_counts.sum())
        self._words += len(batch.ids)
        self._oov += int(result.oov_counts.sum())
        ids, offsets = batch.ids, batch.offsets
        if self._bos:
            ids, offsets = np.insert(ids, offsets[:-1], BEGIN), offsets + np.arange(len(offsets))
        unknown = np.flatnonzero(ids == UNKNOWN)
        self._score_unknown(
            batch, ids, offsets[offsets.searchsorted(unknown, "right") - 1], unknown
        )

    def _add_stream(self, data: bytes) -> None:
        batch = self._model.encode([data])
        step = self._model.advance(self._state, batch)
        self._state = step.states
        unknown = np.flatnonzero(batch.ids == UNKNOWN) + len(self._history)
        ids = np.concatenate([self._history, batch.ids])
        self._history = ids[-self._info["order"] :]
        self._log10_prob += float(step.log10_probs[0])
        self.tokens += len(batch.ids)
        self._words += len(batch.ids)
        self._oov += len(unknown)
        self._score_unknown(batch, ids, np.zeros_like(unknown), unknown)

    def _score_unknown(self, like: Any, ids: Ids, starts: Ints, positions: Ints) -> None:
        """Score the words at `positions`, whose contexts go back no further than `starts`."""
        if len(positions) == 0 or self._by_pairs:
            return
        lengths = np.minimum(positions + 1 - starts, self._info["order"])
        offsets = np.concatenate([[0], lengths.cumsum()])
        taken = np.arange(offsets[-1]) + (positions + 1 - offsets[1:]).repeat(lengths)
        ngrams = type(like)(ids[taken], offsets, like.vocabulary_id)
        self._oov_log10_prob += float(self._model.score(ngrams).log10_probs.sum())

    @property
    def unknown_share(self) -> float:
        return min(self._oov / max(self._words, 1), 1)

    def figures(self) -> dict[str, Any]:
        """An association model scores pairs, so its unknown words have no score of their own."""
        known, known_log10_prob = self.tokens - self._oov, self._log10_prob - self._oov_log10_prob
        has_known = known > 0 and not self._by_pairs
        return {
            "perplexity": _perplexity(self._log10_prob, self.tokens),
            "perplexity_without_oov": _perplexity(known_log10_prob, known) if has_known else None,
            "bits_per_character": -self._log10_prob * math.log2(10) / self._characters,
            "log10_prob": self._log10_prob,
            "sentences": self._sentences,
            "tokens": self.tokens,
            "characters": self._characters,
            "oov": self._oov,
        }


def _perplexity(log10_prob: float, tokens: int) -> float:
    return math.pow(10, min(-log10_prob / tokens, _MAX_LOG10))
