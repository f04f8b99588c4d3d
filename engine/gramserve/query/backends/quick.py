"""The quick path: one word, one sentence or a small beam, with as little Python as there can be.

It takes only the usual, well-formed call. It declines any other, which then goes the batch path,
and gets its answer or its error there. Each kernel is compiled or loaded when it is first needed.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gramserve.query.scoring import quick
from gramserve.query.scoring.contexts import NO_CONTEXTS, Contexts
from gramserve.query.scoring.quick import QuickModel
from gramserve.query.scoring.scores import score_stream
from gramserve.query.validation import CheckedItems
from gramserve.runtime.arguments import UTF8, Pinned, new_array_of
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import address_of, entry_point
from gramserve.succinct.intrinsics import BLANKS
from gramserve.text.batch import Text
from gramserve.text.encoder import Encoder
from gramserve_client.protocol.queries import AdvanceResult, LogprobResult

Figures: TypeAlias = tuple[float, int, int, float, int, bytes]
"""What `quick.score_sentence` returns."""

_WIDEST_BEAM = 512
_ID_BYTES = 8
_ONE_EACH = np.arange(_WIDEST_BEAM + 1, dtype=np.int64).tobytes()
"""The offsets of items of one word."""
_SCORE, _LENGTH = map(np.dtype, (np.float64, np.uint8))
_empty = np.empty
_LOGPROB_DTYPES = np.float64, np.int64, np.int64, np.float64


def _wide_ids(words: Any) -> bytes:
    """Give 64-bit ids, or no bytes unless there are few items and each is one id."""
    if type(words) is CheckedItems:  # from a server
        words, offsets, _ = words
        one_each = _ONE_EACH[: _ID_BYTES * (len(words) + 1)]
        if len(offsets) > _WIDEST_BEAM + 1 or offsets.tobytes() != one_each:
            return b""
    is_ids = type(words) is np.ndarray and words.dtype.kind in "iu" and words.ndim == 1
    return words.astype(np.int64).tobytes() if is_ids and len(words) <= _WIDEST_BEAM else b""


class QuickPath:
    def __init__(self, model: QuickModel, encoder: Encoder, state_dtype: np.dtype[np.void]) -> None:
        self.model, self.vocabulary = Pinned(model), Pinned(encoder.vocabulary.tables)
        self._tokenizer, self.rewrites = encoder.tokenizer, encoder.tokenizer.rewrites
        self._state_dtype = state_dtype

    def with_encoder(self, encoder: Encoder) -> "QuickPath":
        return QuickPath(self.model.value, encoder, self._state_dtype)

    def as_written(self, word: bytes) -> bytes | None:
        """Give a word as the vocabulary would have it, unless the tokenizer cuts it up."""
        tokens = self._rewritten(word).strip(BLANKS) if self.rewrites else word
        return None if b" " in tokens else tokens

    def sentence(self, text: bytes, bos: bool, eos: bool, details: bool) -> Figures | None:
        if self.rewrites:
            # The batch path has a faster way with characters.
            if self._tokenizer.by_character or len(text) > quick.LONGEST_TEXT:
                return None
            text = self._rewritten(text)
        try:
            return self.score_sentence(self.model, self.vocabulary, text, bos, eos, details)
        except ValueError:
            return None

    def logprob(self, sentences: Any, bos: bool, eos: bool) -> LogprobResult | None:
        """Do `Model.logprob` for a list of one string."""
        if type(sentences) is not list or len(sentences) != 1 or type(sentences[0]) is not str:
            return None
        try:
            figures = self.sentence(sentences[0].encode(), bos, eos, False)
        except UnicodeEncodeError:
            return None
        if figures is None:
            return None
        return LogprobResult(*map(np.array, zip(figures), _LOGPROB_DTYPES))  # type: ignore[arg-type]

    def advance(self, states: Any, words: Any) -> AdvanceResult | None:
        """Do `Model.advance` for an array of states, and a list of words or an array of ids."""
        dtype = self._state_dtype
        if type(states) is not np.ndarray or states.ndim != 1:
            return None
        if states.dtype is not dtype and states.dtype != dtype:
            return None
        if is_text := type(words) is list or type(words) is tuple:
            if self.rewrites or not 0 < (items := len(words)) <= _WIDEST_BEAM:
                return None
        elif not (items := len(words := _wide_ids(words)) // _ID_BYTES):
            return None
        scores, lengths, after = _empty(items, _SCORE), _empty(items, _LENGTH), _empty(items, dtype)
        kernel, saved = self._advance, states.tobytes()
        try:
            given = " ".join(words) if is_text else words
            done = kernel(
                self.model, self.vocabulary, saved, given, is_text, after, scores, lengths
            )
        except (TypeError, UnicodeEncodeError):
            return None
        return AdvanceResult(scores, lengths, after) if done else None

    def _rewritten(self, text: bytes) -> bytes:
        rewritten = self._tokenizer.rewrite(Text.of_items([text]))
        return rewritten.data[: rewritten.offsets[-1]].tobytes()

    @lazy_property
    def score_word(self) -> Callable[..., tuple[float, int, bool, bytes]]:
        """That of `one_word`. A wrapper to pass `model` and `vocabulary` would add a tenth."""
        from gramserve.query.scoring.one_word import score_word

        return entry_point(score_word, self.model, self.vocabulary, UTF8, UTF8)

    @lazy_property
    def is_known(self) -> Callable[..., bool]:
        """That of `one_word`, to be called with `model` and `vocabulary`."""
        from gramserve.query.scoring.one_word import is_known

        return entry_point(is_known, self._any_store, self.vocabulary, UTF8)

    @lazy_property
    def score_sentence(self) -> Callable[..., Figures]:
        flags = False, False, False
        self._link("scorer", NO_CONTEXTS)
        return entry_point(quick.score_sentence, self._any_store, self.vocabulary, UTF8, *flags)

    @lazy_property
    def _advance(self) -> Callable[..., bool]:
        arrays = map(new_array_of, (np.dtype(np.uint32), _SCORE, _LENGTH))
        self._link("scorer_with_contexts", np.empty(0, np.int64))
        return entry_point(
            quick.advance, self._any_store, self.vocabulary, UTF8, UTF8, False, *arrays
        )

    @property
    def _any_store(self) -> Any:
        """The type of `model` for a kernel that does not read the store itself."""
        return self.model.kind_with_opaque("layout")

    def _link(self, scorer: str, contexts: Contexts) -> None:
        """Fill in the address of a scorer. It is the code that the batch path calls too."""
        memory, layout, total_count, rules = self.model.value
        arrays = (np.empty(0, dtype) for dtype in (np.int32, _SCORE, _LENGTH))
        examples = memory, layout, total_count, *arrays, contexts, contexts, False
        rules[scorer] = address_of(score_stream, *examples)
