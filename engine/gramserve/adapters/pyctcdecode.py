"""A language model for pyctcdecode, in place of its `LanguageModel`. It needs no KenLM."""

import contextlib
import math
from collections.abc import Collection
from typing import Any

from pyctcdecode import language_model

from gramserve.adapters import as_kenlm_model
from gramserve.kenlm import State

__all__ = ["LanguageModel"]


class LanguageModel(language_model.LanguageModel):  # type: ignore[misc]
    """`model` is a path or a drop-in `kenlm.Model`. The other arguments are pyctcdecode's.

    The methods that make states are replaced, since theirs make KenLM's.
    """

    def __init__(
        self, model: Any, unigrams: Collection[str] | None = None, *args: Any, **kwargs: Any
    ) -> None:
        self._model = as_kenlm_model(model)
        if unigrams is None:
            # Either drop-in's `QueryError` says that a KenLM binary lacks its words. pyctcdecode
            # then warns, and does without them.
            with contextlib.suppress(ValueError):
                unigrams = self._model.vocabulary()
        super().__init__(self._model, unigrams, *args, **kwargs)
        self._known = {word for word in unigrams or () if word in self._model} or self._model

    def get_start_state(self) -> State:
        state, model = State(), self._model
        (model.BeginSentenceWrite if self.score_boundary else model.NullContextWrite)(state)
        return state

    def score(
        self, prev_state: State, word: str, is_last_word: bool = False
    ) -> tuple[float, State]:
        """Return the weighted score in natural logs, and the state after the word."""
        state = State()
        log10_prob = self._model.BaseScore(prev_state, word, state)
        log10_prob += self.unk_score_offset * (word not in self._known)
        if is_last_word and self.score_boundary:
            log10_prob += self._model.BaseScore(state, "</s>", State())
        return self.alpha * log10_prob * math.log(10) + self.beta, state
