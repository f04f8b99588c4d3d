"""Scoring the candidates of a whole beam with one `advance`.

The answer has a state for every candidate, and the decoder nearly always goes on with some of
those. Any other context is spelled out from the start of the sentence, in the same request.
"""

import copy
import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.edition import Edition
from gramserve_client._fusion.hypotheses import Context
from gramserve_client._fusion.tokens import Floats, Ints, map_tokens
from gramserve_client.clients import Client
from gramserve_client.protocol.errors import StaleVocabularyError
from gramserve_client.protocol.queries import States

_MOST_ITEMS = 100_000
"""A server's usual limit. If this one's is lower, the client splits the request."""


class _Scored(NamedTuple):
    """The words that were asked about after one context, and the states that they led to."""

    words: Ints
    states: States


class Scorer:
    """It holds what is true of one version of a model. After a reload, make another."""

    def __init__(self, model: Any, decoder: DecoderTokens) -> None:
        if isinstance(model, Client):
            model = copy.copy(model)
            model._calls = dataclasses.replace(model._calls, batch_size=_MOST_ITEMS)
        self._model = model
        self.edition = Edition(model)
        self.tokens = map_tokens(model, self.edition.info, decoder)
        self._earlier: dict[Context, list[_Scored]] = {}
        self._latest: dict[Context, list[_Scored]] = {}

    def next_step(self) -> None:
        self._earlier, self._latest = self._latest, {}

    def score(self, contexts: list[Context], rows: Ints, words: Ints) -> Floats:
        """Give the log10 probability of each of `words` after its row's context. `rows` ascend."""
        states, prefixes = self._starts(contexts)
        if any(prefixes):
            scores, reached = self._after_prefixes(states, prefixes, rows, words)
        else:
            ids = words.astype(np.uint32)
            if self.tokens.has_memories:  # whose words' ids may change under the same states
                ids = self.tokens.batch(ids, np.arange(len(ids) + 1))
            step = self._model.advance(states.take(rows), ids)
            scores, reached = step.log10_probs, step.states
        bounds = rows.searchsorted(np.arange(len(contexts) + 1)).tolist()
        for context, (start, end) in zip(contexts, itertools.pairwise(bounds), strict=True):
            scored = _Scored(words[start:end], reached[start:end])
            self._latest.setdefault(self._that_counts(context), []).append(scored)
        return scores

    def score_all(self, contexts: list[Context], words: Ints) -> Floats:
        """Give a row for each context, with a score for each of the same `words`."""
        if self.tokens.has_rows:
            rows: Floats = self._model.distribution(self._batch(contexts), bos=True)
            if self.edition.has_other_words():
                raise StaleVocabularyError("The memory's words have changed.", "model_changed")
            return rows[:, words]
        owners = np.arange(len(contexts)).repeat(len(words))
        return self.score(contexts, owners, np.tile(words, len(contexts))).reshape(-1, len(words))

    def _that_counts(self, context: Context) -> Context:
        return context[max(len(context) - self.tokens.order + 1, 0) :]

    def _starts(self, contexts: list[Context]) -> tuple[States, list[Context]]:
        """For each context, give a state and the words that must still follow it."""
        states, prefixes = self.edition.begin.repeat(len(contexts)), []
        for row, context in enumerate(contexts):
            prefixes.append(self._that_counts(context))
            for scored in self._earlier.get(context[:-1], ()) if context else ():
                if len(places := (scored.words == context[-1]).nonzero()[0]):
                    states[row], prefixes[row] = scored.states[places[0]], ()
                    break
        return states, prefixes

    def _after_prefixes(
        self, states: States, prefixes: list[Context], rows: Ints, words: Ints
    ) -> tuple[Floats, States]:
        """Ask about each prefix with its word, and about each alone, to take that score off."""
        width = max(map(len, prefixes))
        padded = np.array([(-1,) * (width - len(each)) + each for each in prefixes])
        owners = np.concatenate([rows, np.arange(len(prefixes))])
        phrases = np.column_stack([padded[owners], np.append(words, [-1] * len(prefixes))])
        offsets = np.concatenate([[0], (phrases >= 0).sum(axis=1).cumsum()])
        step = self._model.advance(
            states[owners], self.tokens.batch(phrases[phrases >= 0], offsets)
        )
        together, alone = np.split(step.log10_probs, [len(words)])
        return together - alone[rows], step.states

    def _batch(self, contexts: list[Context]) -> Any:
        offsets = np.cumsum([0, *map(len, contexts)])
        return self.tokens.batch(list(itertools.chain(*contexts)), offsets)
