"""pyctcdecode's language model and decoder, over gramserve. They need no KenLM."""

import contextlib
import json
import math
import os
import pickle
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

from gramserve.adapters import as_kenlm_model, missing_extra
from gramserve.kenlm import State
from gramserve.runtime.forking import lazy_property

try:
    import pyctcdecode
except ModuleNotFoundError as error:
    raise missing_extra("pyctcdecode", error) from None

__all__ = ["BeamSearchDecoderCTC", "LanguageModel", "build_ctcdecoder"]

_LOADABLE_SUFFIXES = (".arpa", ".bin", ".binary")
_LN_10 = math.log(10)


class _Prefixes(set[str]):
    """What pyctcdecode asks of its trie of characters, which takes ten times as long to answer."""

    has_node = set.__contains__


def _prefixes_of(words: set[str]) -> Iterator[str]:
    return (word[:end] for word in words for end in range(len(word) + 1))


class LanguageModel(pyctcdecode.LanguageModel):  # type: ignore[misc]
    """`model` is a path, a drop-in `kenlm.Model`, or a model that is adapted to a memory.

    The other arguments are pyctcdecode's. The methods that make states are replaced, since theirs
    make KenLM's. Raises `OSError` if the path is not a model.

    >>> language_model = LanguageModel("tiny.gslm", alpha=1, beta=0)
    >>> score, state = language_model.score(language_model.get_start_state(), "the")
    >>> round(score, 2)
    -1.04
    """

    _unigram_set: set[str]

    def __init__(
        self, model: Any, unigrams: Collection[str] | None = None, *args: Any, **kwargs: Any
    ) -> None:
        self._model = as_kenlm_model(model)
        self._given_unigrams = None if unigrams is None else list(unigrams)
        source = getattr(self._model, "_model", None)
        is_adapted = unigrams is None and source is not None and "memories" in source.info()
        self._adapted: Any = source if is_adapted else None
        self._vocabulary_id = None
        if unigrams is None:
            # Either drop-in's `QueryError` says that a KenLM binary lacks its words. pyctcdecode
            # then warns, and does without them.
            with contextlib.suppress(ValueError):
                unigrams = self._model.vocabulary()
        if unigrams is None:
            self._adapted = None
        # pyctcdecode asks about each unigram in turn, and an adapted model is slow to answer.
        known = set(unigrams or ()) - {"<unk>"} if self._adapted else self._model
        super().__init__(known, unigrams, *args, **kwargs)
        self._kenlm_model, self._known = self._model, self._unigram_set or self._model
        if unigrams is not None:
            self._char_trie = _Prefixes(_prefixes_of(self._unigram_set))

    def _follow_memories(self) -> None:
        """Learn the words that a memory has gained or lost, or they would be scored as unknown."""
        vocabulary_id = self._adapted.info()["vocabulary_id"]
        if vocabulary_id == self._vocabulary_id:
            return
        words = set(self._adapted.vocabulary()) - {"<unk>"}
        if self._unigram_set <= words:
            self._char_trie.update(_prefixes_of(words - self._unigram_set))
        else:
            self._char_trie = _Prefixes(_prefixes_of(words))
        self._known = self._unigram_set = words
        self._vocabulary_id = vocabulary_id

    @lazy_property
    def _arguments(self) -> bytes:
        """What another process needs to make the same. The model pickles as its path."""
        return pickle.dumps((self._model, self._given_unigrams))

    def get_start_state(self) -> State:
        if self._adapted:
            self._follow_memories()
        state = State()
        if self.score_boundary:
            self._model.BeginSentenceWrite(state)
        return state

    def score(
        self, prev_state: State, word: str, is_last_word: bool = False
    ) -> tuple[float, State]:
        """Return the weighted score in natural logs, and the state after the word."""
        state = State()
        log10_prob = self._model.BaseScore(prev_state, word, state)
        if word not in self._known:
            log10_prob += self.unk_score_offset
        if is_last_word and self.score_boundary:
            log10_prob += self._model.BaseScore(state, "</s>", State())
        return self.alpha * log10_prob * _LN_10 + self.beta, state

    def save_to_dir(self, filepath: str, unigram_encoding: str | None = None) -> None:
        """The model's copy gets a name that pyctcdecode accepts. Its content says what it is."""
        source = Path(os.fsdecode(self._model.path))
        if not source.is_file():
            raise ValueError(
                f"{os.fsdecode(self._model.path) or 'The model'} is not a single file, so it "
                "cannot be saved with the decoder. Make the language model from a file's path."
            )
        super().save_to_dir(filepath, unigram_encoding)
        if source.suffix not in _LOADABLE_SUFFIXES:
            Path(filepath, source.name).replace(Path(filepath, f"{source.name}.bin"))

    @classmethod
    def load_from_dir(cls, filepath: str, unigram_encoding: str | None = None) -> Self:
        files = cls.parse_directory_contents(filepath)
        settings = json.loads(Path(files["json_attrs"]).read_bytes())
        unigrams = Path(files["unigrams"]).read_text(unigram_encoding).split("\n")
        return cls(files["kenlm"], list(filter(None, unigrams)), **settings)


class BeamSearchDecoderCTC(pyctcdecode.BeamSearchDecoderCTC):  # type: ignore[misc]
    """It loads with no KenLM, and works in a pool whose processes were not forked after it.

    pyctcdecode keeps language models in a table of the class, which only a fork passes on.

    >>> alphabet = pyctcdecode.Alphabet.build_alphabet(["", " ", "a"])
    >>> decoder = BeamSearchDecoderCTC(alphabet, LanguageModel("tiny.gslm"))
    >>> decoder.decode(np.log([[0.1, 0.1, 0.8]]))
    'a'
    """

    _recipe: tuple[int, bytes, dict[str, Any]]

    def __getstate__(self) -> dict[str, Any]:
        own = self._language_model
        if type(own) is not LanguageModel:
            return self.__dict__
        return self.__dict__ | {"_recipe": (os.getpid(), own._arguments, own.serializable_attrs)}

    @property
    def _language_model(self) -> Any:
        """It is opened on first use, because a pool hangs if a task cannot be unpickled."""
        if "_recipe" in self.__dict__:
            process, arguments, settings = self._recipe
            if is_new := self._model_key not in self.model_container:
                self.model_container[self._model_key] = LanguageModel(*pickle.loads(arguments))
            if is_new or process != os.getpid():
                self.model_container[self._model_key].__dict__.update(settings)
            del self._recipe
        return self.model_container[self._model_key]

    @classmethod
    def load_from_dir(cls, filepath: str, unigram_encoding: str | None = None) -> Self:
        files = cls.parse_directory_contents(filepath)
        alphabet = pyctcdecode.Alphabet.loads(Path(files["alphabet"]).read_text())
        folder = files["language_model"]
        return cls(alphabet, folder and LanguageModel.load_from_dir(folder, unigram_encoding))


def build_ctcdecoder(
    labels: list[str],
    kenlm_model_path: Any = None,
    unigrams: Collection[str] | None = None,
    alpha: float = pyctcdecode.constants.DEFAULT_ALPHA,
    beta: float = pyctcdecode.constants.DEFAULT_BETA,
    unk_score_offset: float = pyctcdecode.constants.DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = pyctcdecode.constants.DEFAULT_SCORE_LM_BOUNDARY,
) -> BeamSearchDecoderCTC:
    """Make a CTC beam search decoder for an alphabet, with a language model if a path is given.

    The arguments are those of pyctcdecode's function of this name, but the unigrams are found in
    any model and not only in an ARPA file. Raises `OSError` if the path is not a model.

    >>> decoder = build_ctcdecoder(["", " ", "a", "e", "w"], "tiny.gslm")
    >>> frames = [[0.01, 0.01, 0.01, 0.01, 0.96], [0.01, 0.01, 0.52, 0.45, 0.01]]
    >>> decoder.decode(np.log(frames))  # the sounds alone say "wa"
    'we'
    """
    settings = alpha, beta, unk_score_offset, lm_score_boundary
    model = (
        None if kenlm_model_path is None else LanguageModel(kenlm_model_path, unigrams, *settings)
    )
    return BeamSearchDecoderCTC(pyctcdecode.Alphabet.build_alphabet(labels), model)
