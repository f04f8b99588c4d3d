"""A language model for flashlight-text's decoders, in place of its `KenLM`."""

import itertools
from typing import Any

from gramserve.adapters import as_kenlm_model, missing_extra
from gramserve.kenlm import State

try:
    from flashlight.lib.text.decoder import LM, LMState
except ModuleNotFoundError as error:
    raise missing_extra("flashlight", error) from None

__all__ = ["LanguageModel"]

_ROOT = -1

_in_use: set["LanguageModel"] = set()
"""A decoder holds only the C++ half of its language model, and does not say when it lets go."""


class _History(LMState):  # type: ignore[misc]
    """flashlight compares states by identity, so each sequence of tokens has exactly one."""

    __slots__ = ("key", "state")
    state: State
    key: int
    """This plus a token's index names the history that ends with that token."""


class LanguageModel(LM):  # type: ignore[misc]
    """`model` is a path or a drop-in `kenlm.Model`; `dictionary` gives the decoder's tokens.

    Use one instance for each decoder. It lives until `close`, and keeps the histories of one
    utterance, until the next `start`. Raises `OSError` if the path is not a model.

    >>> from flashlight.lib.text.dictionary import Dictionary
    >>> words = Dictionary(["the", "cat"])
    >>> language_model = LanguageModel("tiny.gslm", words)
    >>> start = language_model.start(False)
    >>> state, log10_prob = language_model.score(start, words.get_index("the"))
    >>> round(log10_prob, 2)
    -0.45
    """

    def __init__(self, model: Any, dictionary: Any) -> None:
        LM.__init__(self)
        self._model = as_kenlm_model(model)
        self._words = [*map(dictionary.get_entry, range(dictionary.index_size())), "</s>"]
        self._keys = itertools.count(0, len(self._words))
        self._histories: dict[int, tuple[_History, float]] = {}
        _in_use.add(self)

    def close(self) -> None:
        """Let it be freed once the caller has no reference to it. No decoder may use it after."""
        _in_use.discard(self)

    def start(self, start_with_nothing: bool) -> _History:
        root = _History()
        root.state, root.key = State(), next(self._keys)
        if not start_with_nothing:
            self._model.BeginSentenceWrite(root.state)
        self._histories = {_ROOT: (root, 0.0)}
        return root

    def score(self, state: _History, token_index: int) -> tuple[_History, float]:
        key = state.key + token_index
        if (found := self._histories.get(key)) is None:
            child = _History()
            child.state, child.key = State(), next(self._keys)
            score = self._model.BaseScore(state.state, self._words[token_index], child.state)
            found = self._histories[key] = child, score
        return found

    def finish(self, state: _History) -> tuple[_History, float]:
        return self.score(state, len(self._words) - 1)
