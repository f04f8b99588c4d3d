"""KenLM's Python interface, over anything that has the methods of a gramserve model.

The drop-ins of both the engine and the client are subclasses of `BaseModel`.
"""

import functools
import io
import os
import pickle
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

NULL_CONTEXT = b""

_BLANK = re.compile(rb"[ \t\r\n]")
_VERTICAL_TAB, _FORM_FEED = b"\v\f"
_AS_SPACES = bytes.maketrans(b"\v\f", b"  ")


@functools.total_ordering
class State:
    """A context, which the model's methods write. Equal states have equal futures.

    A new one is the null context. Its `_data` is then unset, as an `__init__` would take twice as
    long as the rest of making it.
    """

    __slots__ = ("_data",)
    _data: bytes

    def __repr__(self) -> str:
        return f"State({data_of(self).hex()})"

    def __hash__(self) -> int:
        try:
            return hash(self._data)
        except AttributeError:
            return hash(data_of(self))

    def __eq__(self, other: Any) -> bool:
        try:
            return self._data == other._data  # type: ignore[no-any-return]
        except AttributeError:
            return data_of(self) == data_of(other) if isinstance(other, State) else NotImplemented

    def __lt__(self, other: object) -> bool:
        return data_of(self) < data_of(other) if isinstance(other, State) else NotImplemented

    def __copy__(self) -> Self:
        copy = object.__new__(type(self))
        copy._data = data_of(self)
        if hasattr(self, "__dict__"):  # a subclass's
            vars(copy).update(vars(self))
        return copy


def data_of(state: object) -> bytes:
    if not isinstance(state, State):
        raise _not_a_state(state)
    if not hasattr(state, "_data"):
        state._data = NULL_CONTEXT
    return state._data


def _not_a_state(given: object) -> TypeError:
    kind = f"{type(given).__module__}.{type(given).__name__}"
    return TypeError(f"Expected a State of gramserve's kenlm module, but got a {kind}.")


def _write(state: object, states: Any) -> None:
    """The first two bytes of a model's state count its words."""
    if not isinstance(state, State):
        raise _not_a_state(state)
    data = states.tobytes()
    state._data = data if any(data[:2]) else NULL_CONTEXT


class FullScoreReturn(NamedTuple):
    """What `BaseFullScore` returns for a word."""

    log_prob: float
    ngram_length: int
    oov: bool

    def __repr__(self) -> str:
        return f"FullScoreReturn{tuple(self)}"


class LoadMethod:
    """KenLM's choices for `Config.load_method`. A model is always mapped."""

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    """KenLM's choices for `Config.arpa_complain`, which has no effect."""

    ALL, EXPENSIVE, NONE = range(3)


@dataclass
class Config:
    """KenLM's options for loading a model. They are accepted, and have no effect."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


def _as_flag(value: object) -> object:
    """KenLM takes the truth of anything. A string is left to be refused, since "no" is true."""
    return value if isinstance(value, str) else bool(value)


def _as_bytes(text: object) -> bytes:
    if not isinstance(text, str | bytes):
        raise TypeError(f"Expected a string or bytes, but got {type(text).__name__}.")
    return text.encode() if isinstance(text, str) else text


def _reopened(kind: type["BaseModel"], init: Callable[..., None], path: Any) -> "BaseModel":
    """Unpickle a model by the drop-in's `init`, as a subclass's own may take other arguments."""
    model = kind.__new__(kind)
    init(model, path)
    return model


def _can_be_pickled(attributes: dict[str, Any], owner: object) -> bool:
    """Try pickling an object's attributes, without following any that lead back to it."""

    class Trial(pickle.Pickler):
        def persistent_id(self, value: object) -> str | None:
            return "owner" if value is owner else None

    try:
        Trial(io.BytesIO()).dump(attributes)
    except Exception:  # each kind of object refuses in its own way
        return False
    return True


class BaseModel:
    """The drop-ins keep their own attributes in slots, so `vars` has only those of a subclass."""

    __slots__ = ("__dict__", "__weakref__", "_by_character", "_model", "order", "path")

    def __init__(self, model: Any, path: bytes = b"") -> None:
        """Without a path, a pickle holds the model itself."""
        info = model.info()
        self._model, self.path = model, path
        self.order: int = info["order"]
        self._by_character = info["unit"] == "char"

    def __repr__(self) -> str:
        return f"<Model from {os.path.basename(self.path) or self._model!r}>"  # noqa: PTH119

    def _reduce(self, init: Callable[..., None], **options: Any) -> tuple[Any, ...]:
        """Do `__reduce__` for a drop-in whose `__init__` is `init`.

        A subclass's attributes are kept. If they cannot be, its `__init__` has to make them again.
        """
        source = self.path or self._model
        if not _can_be_pickled(vars(self), self):
            return functools.partial(type(self), **options), (source,)
        return _reopened, (type(self), functools.partial(init, **options), source), vars(self)

    def __contains__(self, word: str | bytes) -> bool:
        return self._knows(word)

    def _knows(self, word: str | bytes) -> bool:
        items = [self._item_of_word(word)]
        return not self._model.score(items).oov[0] and len(self._model.encode(items).ids) == 1

    def vocabulary(self) -> list[str]:
        """List the model's words by id. KenLM has no such method.

        >>> drop_in.vocabulary()[:4]
        ['<unk>', '<s>', '</s>', 'the']
        """
        return list(self._model.vocabulary())

    def _item_of_word(self, word: object) -> bytes:
        """KenLM does not split a word, so one with a blank in it is unknown."""
        data = _as_bytes(word)
        if self._by_character:
            return data or b"\xfd"  # which is how <unk> is written there
        return data if data and not _BLANK.search(data) else b"<unk>"

    def _item_of_sentence(self, sentence: Any) -> Any:
        """KenLM splits at two more blanks than we do. It takes no list of tokens, but we do."""
        if type(sentence) is str:
            data = sentence.encode()
        elif isinstance(sentence, Sequence | np.ndarray) and not isinstance(sentence, str | bytes):
            return sentence
        else:
            data = bytes(_as_bytes(sentence))
        if (_VERTICAL_TAB in data or _FORM_FEED in data) and not self._by_character:
            return data.translate(_AS_SPACES)
        return data

    def _logprob(self, sentence: Any, bos: object, eos: object, details: bool = False) -> Any:
        items = [self._item_of_sentence(sentence)]
        return self._model.logprob(items, bos=_as_flag(bos), eos=_as_flag(eos), details=details)

    def _advance(self, in_state: State, word: str | bytes, out_state: State) -> tuple[float, int]:
        data = data_of(in_state)
        states = np.frombuffer(data, f"V{len(data)}") if data else self._model.begin(bos=False)
        result = self._model.advance(states, [self._item_of_word(word)])
        _write(out_state, result.states)
        return result.log10_probs.item(), result.ngram_lengths.item()

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """Return the sentence's log10 probability, after <s> with `bos` and to </s> with `eos`.

        Raises `TypeError` for what is not text.

        >>> round(drop_in.score("the cat sat"), 2)
        -3.41
        """
        return float(self._logprob(sentence, bos, eos).log10_probs[0])

    def perplexity(self, sentence: str | bytes) -> float:
        """Return the sentence's perplexity. As in KenLM, it follows a subclass's `score`.

        >>> round(drop_in.perplexity("the cat sat"))
        7
        """
        result = self._logprob(sentence, True, True)
        if getattr(self.score, "__func__", None) is BaseModel.score:
            return float(result.perplexities[0])
        return float(10.0 ** (-self.score(sentence) / max(int(result.token_counts[0]), 1)))

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """Yield each token's log10 probability, matched length, and whether it is unknown.

        >>> [oov for _, _, oov in drop_in.full_scores("the zebra")]
        [False, True, False]
        """
        result = self._logprob(sentence, bos, eos, details=True)
        columns = result.token_log10_probs, result.token_ngram_lengths, result.token_oov
        yield from zip(*(column[0].tolist() for column in columns), strict=True)

    def BeginSentenceWrite(self, state: State) -> None:  # noqa: N802
        """Set a `State` to the start of a sentence. Raises `TypeError` for anything else.

        >>> drop_in.BeginSentenceWrite(state := State())
        >>> state == State()
        False
        """
        _write(state, self._model.begin())

    def NullContextWrite(self, state: State) -> None:  # noqa: N802
        """Set a `State` to no context, as a new one has. Raises `TypeError` for anything else.

        >>> drop_in.NullContextWrite(state := State())
        >>> state == State()
        True
        """
        data_of(state)
        state._data = NULL_CONTEXT

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:  # noqa: N802
        """Return log10 p(word | in_state), and write the state after the word into `out_state`.

        Raises `QueryError` for a state of another model.

        >>> drop_in.BaseScore(State(), "the", State()) < 0
        True
        """
        return self._advance(in_state, word, out_state)[0]

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:  # noqa: N802
        """Do as `BaseScore`, and return the matched length and whether the word is unknown too.

        >>> drop_in.BaseFullScore(State(), "zebra", State()).oov
        True
        """
        return FullScoreReturn(*self._advance(in_state, word, out_state), not self._knows(word))
