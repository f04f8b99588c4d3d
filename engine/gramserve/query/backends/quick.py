"""The quick path: one word, one sentence or a small beam, with as little Python as there can be.

It takes only the usual, well-formed call. It declines any other, which then goes the batch path,
and gets its answer or its error there. Each kernel is compiled or loaded when it is first needed.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gramserve.query.scoring import quick
from gramserve.query.scoring.quick import QuickModel
from gramserve.query.validation import CheckedItems
from gramserve.runtime.arguments import UTF8, Pinned
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import entry_point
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
_ID, _SCORE, _LENGTH = map(np.dtype, (np.uint32, np.float64, np.uint8))
_LOGPROB_DTYPES = np.float64, np.int64, np.int64, np.float64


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
        if type(states) is not np.ndarray or states.dtype != self._state_dtype or states.ndim != 1:
            return None
        if not (ids := self._ids_of(words)):
            return None
        items = len(ids) // _ID_BYTES
        if len(states) == items:
            after = states.copy()
        elif len(states) == 1:
            after = states.repeat(items)
        else:
            return None
        scores, lengths = np.empty(items, _SCORE), np.empty(items, _LENGTH)
        if not self._advance(self.model, ids, after.view(_ID), scores, lengths):
            return None
        return AdvanceResult(scores, lengths, after)

    def _ids_of(self, words: Any) -> bytes | None:
        """Give 64-bit ids, if there are few items and each is one word."""
        if type(words) is CheckedItems:  # from a server
            ids, offsets, _ = words
            is_one_each = (
                len(offsets) <= _WIDEST_BEAM + 1
                and offsets.tobytes() == _ONE_EACH[: _ID_BYTES * (len(ids) + 1)]
            )
            return self._ids_of(ids) if is_one_each else None
        if isinstance(words, (list, tuple)):
            if len(words) > _WIDEST_BEAM or self.rewrites:
                return None
            try:
                text = " ".join(words).encode()
            except (TypeError, UnicodeEncodeError):
                return None
            if len(text) > quick.LONGEST_TEXT:
                return None
            return self._encode_words(self.vocabulary, text, len(words))
        if type(words) is np.ndarray and words.dtype.kind in "iu" and words.ndim == 1:
            return words.astype(np.int64).tobytes() if len(words) <= _WIDEST_BEAM else None
        return None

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
        """Likewise."""
        from gramserve.query.scoring.one_word import is_known

        return entry_point(is_known, self.model, self.vocabulary, UTF8)

    @lazy_property
    def _encode_words(self) -> Callable[[Any, bytes, int], bytes]:
        return entry_point(quick.encode_words, self.vocabulary, UTF8, 0)

    @lazy_property
    def score_sentence(self) -> Callable[..., Figures]:
        flags = False, False, False
        return entry_point(quick.score_sentence, self.model, self.vocabulary, UTF8, *flags)

    @lazy_property
    def _advance(self) -> Callable[..., bool]:
        arrays = (np.empty(0, dtype) for dtype in (_ID, _SCORE, _LENGTH))
        return entry_point(quick.advance, self.model, UTF8, *arrays)
