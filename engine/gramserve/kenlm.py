"""A drop-in for KenLM's module: `from gramserve import kenlm`.

It opens KenLM's binaries, ARPA files and gramserve's model files.
"""

import contextlib
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from gramserve.container.reader import is_compiled
from gramserve.errors import GramserveError
from gramserve.model import backend_of, load
from gramserve.query.backends.quick import Figures
from gramserve.query.scoring.quick import TOKEN_FORMAT
from gramserve_client.protocol.drop_in import (
    NULL_CONTEXT,
    ARPALoadComplain,
    BaseModel,
    Config,
    FullScoreReturn,
    LoadMethod,
    State,
    data_of,
)

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]

_DECLINED = (AttributeError, TypeError, ValueError)
"""How a call to a kernel fails if it is not loaded yet, or if the arguments are not the usual ones.
Catching these costs nothing until one is raised, where each check would add 5% to `BaseScore`."""
_TOTAL: Final = 0
_PERPLEXITY: Final = 3
_TOKENS: Final = 5
_new_tuple = tuple.__new__


class Model(BaseModel):
    """KenLM's `Model`, over a KenLM binary, a gramserve model or an ARPA file.

    An ARPA file is compiled once, into the user's cache. Raises `OSError` for a file that it cannot
    score with, as KenLM does. In place of a path, it takes a model that is adapted to a memory.

    >>> round(gramserve.kenlm.Model("tiny.gslm").score("the cat sat"), 2)
    -3.41
    """

    # The methods that programs call most go straight to a kernel of the quick path. If it declines,
    # a private method puts the arguments in order and tries again. `BaseModel` answers the rest.
    __slots__ = (
        "_begin_data",
        "_is_known",
        "_pinned_model",
        "_pinned_words",
        "_quick",
        "_score_sentence",
        "_score_word",
    )
    _begin_data: bytes

    def __init__(self, path: Any, config: Config | None = None) -> None:
        quick = None
        if hasattr(path, "logprob"):
            super().__init__(path)
        else:
            source = _absolute(path)
            try:
                model = load(source if is_compiled(source) else _compiled(source))
                backend_of(model).answering("logprob")
            except GramserveError as error:
                raise OSError(str(error)) from error  # as KenLM does
            super().__init__(model, os.fsencode(source))
            quick = backend_of(model).quick
        self._quick = quick
        self._pinned_model: Any = quick and quick.model
        self._pinned_words: Any = quick and quick.vocabulary
        # Each is set on first use, unless the model's tokenizer has to rewrite the text first.
        self._is_known: Any = None
        self._score_word: Any = None
        self._score_sentence: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce(Model.__init__)

    def __contains__(self, word: str | bytes) -> bool:
        try:
            is_known = self._is_known
            known: bool = is_known(self._pinned_model, self._pinned_words, word)
        except _DECLINED:
            known = self._knows(word)
        return known

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        try:
            if type(bos) is str or type(eos) is str:  # type: ignore[comparison-overlap]
                raise TypeError
            score_sentence, text = self._score_sentence, sentence.encode()  # type: ignore[union-attr]
            figures = score_sentence(self._pinned_model, self._pinned_words, text, bos, eos, False)
        except _DECLINED:
            figures = self._figures(sentence, bos, eos, False)
        return figures[_TOTAL] if figures else super().score(sentence, bos, eos)

    def perplexity(self, sentence: str | bytes) -> float:
        if getattr(self.score, "__func__", None) is not Model.score:  # a subclass's
            return super().perplexity(sentence)
        try:
            score_sentence, text = self._score_sentence, sentence.encode()  # type: ignore[union-attr]
            figures = score_sentence(
                self._pinned_model, self._pinned_words, text, True, True, False
            )
        except _DECLINED:
            figures = self._figures(sentence, True, True, False)
        return figures[_PERPLEXITY] if figures else super().perplexity(sentence)

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        if figures := self._figures(sentence, bos, eos, True):
            yield from struct.iter_unpack(TOKEN_FORMAT, figures[_TOKENS])
        else:
            yield from super().full_scores(sentence, bos, eos)

    def BeginSentenceWrite(self, state: State) -> None:  # noqa: N802
        try:
            state._data = self._begin_data
        except AttributeError:
            data_of(state)
            state._data = self._begin_data = self._sentence_start()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:  # noqa: N802
        try:
            score_word = self._score_word
            score: float
            score, _, _, out_state._data = score_word(
                self._pinned_model, self._pinned_words, in_state._data, word
            )
        except _DECLINED:
            score, _ = self._advance(in_state, word, out_state)
        return score

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:  # noqa: N802
        try:
            score_word = self._score_word
            score, length, oov, out_state._data = score_word(
                self._pinned_model, self._pinned_words, in_state._data, word
            )
        except _DECLINED:
            return super().BaseFullScore(in_state, word, out_state)
        return _new_tuple(FullScoreReturn, (score, length, oov))

    def _knows(self, word: str | bytes) -> bool:
        if (quick := self._quick) and (written := quick.as_written(self._item_of_word(word))):
            self._is_known = None if quick.rewrites else quick.is_known
            with contextlib.suppress(*_DECLINED):
                return quick.is_known(self._pinned_model, self._pinned_words, written)
        return super()._knows(word)

    def _figures(self, sentence: Any, bos: bool, eos: bool, details: bool) -> Figures | None:
        text = self._item_of_sentence(sentence)
        if not (quick := self._quick) or type(text) is not bytes:
            return None
        if type(bos) is str or type(eos) is str:  # type: ignore[comparison-overlap]
            return None
        if not (self._score_sentence or quick.rewrites):
            self._score_sentence = quick.score_sentence
        return quick.sentence(text, bos, eos, details)

    def _sentence_start(self) -> bytes:
        if (quick := self._quick) and quick.model.value.rules["bounded"]:
            return quick.score_word(self._pinned_model, self._pinned_words, NULL_CONTEXT, "<s>")[-1]
        super().BeginSentenceWrite(state := State())
        return state._data

    def _advance(self, in_state: State, word: str | bytes, out_state: State) -> tuple[float, int]:
        if (quick := self._quick) and (written := quick.as_written(self._item_of_word(word))):
            self._score_word = None if quick.rewrites else quick.score_word
            with contextlib.suppress(*_DECLINED):
                score, length, _, out_state._data = quick.score_word(
                    self._pinned_model, self._pinned_words, data_of(in_state), written
                )
                return score, length
        return super()._advance(in_state, word, out_state)


LanguageModel = Model


def _absolute(path: str | bytes | os.PathLike[str]) -> Path:
    """KenLM drops each `..` with the name before it. So do we, unless that names another file."""
    given = Path(os.fsdecode(path)).absolute()
    short = Path(os.path.normpath(given))
    is_other = os.path.exists(given) and os.path.realpath(given) != os.path.realpath(short)  # noqa: PTH110
    return given if is_other else short


def _compiled(source: Path) -> Path:
    from gramserve.tools.model_cache import as_model_file

    return as_model_file(source, "arpa")
