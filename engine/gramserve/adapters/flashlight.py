"""A language model for flashlight-text's decoders, in place of its `KenLM`."""

from typing import Any

from flashlight.lib.text.decoder import LM, LMState

from gramserve.adapters import as_kenlm_model
from gramserve.kenlm import State

__all__ = ["LanguageModel"]

_END = -1


class LanguageModel(LM):  # type: ignore[misc]
    """`model` is a path or a drop-in `kenlm.Model`; `dictionary` gives the decoder's tokens.

    flashlight compares states by identity, so each history has one `LMState`, kept here with our
    own state until the next `start`. Use one instance for each decoder.
    """

    def __init__(self, model: Any, dictionary: Any) -> None:
        LM.__init__(self)
        self._model = as_kenlm_model(model)
        self._words = [dictionary.get_entry(index) for index in range(dictionary.index_size())]
        self._states: dict[Any, State] = {}

    def start(self, start_with_nothing: bool) -> Any:
        root, state = LMState(), State()
        (self._model.NullContextWrite if start_with_nothing else self._model.BeginSentenceWrite)(
            state
        )
        self._states = {root: state}
        return root

    def score(self, state: Any, token_index: int) -> tuple[Any, float]:
        return self._follow(state, token_index, self._words[token_index])

    def finish(self, state: Any) -> tuple[Any, float]:
        return self._follow(state, _END, "</s>")

    def _follow(self, state: Any, index: int, word: str) -> tuple[Any, float]:
        child = state.child(index)
        after = self._states[child] = State()
        return child, self._model.BaseScore(self._states[state], word, after)
