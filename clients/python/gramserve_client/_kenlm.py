"""KenLM's Python interface, over anything that has the methods of a gramserve model.

The drop-ins of both the engine and the client use this module, so it imports nothing of either.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_REMEMBERED = 1 << 16


@dataclass(order=True, unsafe_hash=True, slots=True)
class State:
    """A context, which the model's methods write. Equal states have equal futures."""

    _data: bytes = b""


class FullScoreReturn(NamedTuple):
    log_prob: float
    ngram_length: int
    oov: bool


class LoadMethod:
    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    ALL, EXPENSIVE, NONE = range(3)


@dataclass
class Config:
    """Accepted, and without effect."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class BaseModel:
    def __init__(self, model: Any, path: bytes) -> None:
        self._model, self.path = model, path
        self.order: int = model.info()["order"]
        # Decoders ask the same thing again and again, a word at a time.
        self._step = functools.lru_cache(_REMEMBERED)(self._advance)
        self._is_known = functools.lru_cache(_REMEMBERED)(self._look_up)

    def __repr__(self) -> str:
        return f"<Model from {self.path!r}>"

    def __contains__(self, word: str | bytes) -> bool:
        return self._is_known(word)

    def vocabulary(self) -> list[str]:
        """List the model's words by id. KenLM has no such method."""
        return list(self._model.vocabulary())

    def _look_up(self, word: str | bytes) -> bool:
        return bool(
            self._model.score([word]).oov.tolist() == [False]
            and len(self._model.encode([word]).ids) == 1
        )

    def _advance(self, state: bytes, word: str | bytes) -> tuple[float, int, bytes]:
        states = np.frombuffer(state, f"V{len(state)}") if state else self._model.begin(bos=False)
        result = self._model.advance(states, [word if word.strip() else "<unk>"])
        return result.log10_probs.item(), result.ngram_lengths.item(), result.states.tobytes()

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """Return the sentence's log10 probability."""
        return float(self._model.logprob([sentence], bos=bos, eos=eos).log10_probs[0])

    def perplexity(self, sentence: str | bytes) -> float:
        return float(self._model.logprob([sentence]).perplexities[0])

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """Yield each token's log10 probability, matched length, and whether it is unknown."""
        result = self._model.logprob([sentence], bos=bos, eos=eos, details=True)
        columns = result.token_log10_probs, result.token_ngram_lengths, result.token_oov
        yield from zip(*(column[0].tolist() for column in columns), strict=True)

    def BeginSentenceWrite(self, state: State) -> None:  # noqa: N802
        state._data = self._model.begin().tobytes()

    def NullContextWrite(self, state: State) -> None:  # noqa: N802
        state._data = self._model.begin(bos=False).tobytes()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:  # noqa: N802
        """Return log10 p(word | in_state), and write the state after the word."""
        score, _, out_state._data = self._step(in_state._data, word)
        return score

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:  # noqa: N802
        score, length, out_state._data = self._step(in_state._data, word)
        return FullScoreReturn(score, length, word not in self)
