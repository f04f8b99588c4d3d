"""The queries of any n-gram model, given a way to score and count the positions of a stream."""

from abc import abstractmethod
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints, frozen, ranges
from gramserve.errors import item_error
from gramserve.query.backends.abilities import Counts, HasStates, Scores
from gramserve.query.backends.base import Backend, Work
from gramserve.query.backends.quick import QuickPath
from gramserve.query.scoring import quick
from gramserve.query.scoring import states as state_kernels
from gramserve.query.scoring.contexts import NO_CONTEXTS, Contexts
from gramserve.query.scoring.scores import BY_BACKOFF
from gramserve.query.scoring.states import StateFormat
from gramserve.query.scoring.stream import GAP, NO_MARKER, Stream, lay_out, sum_sentences
from gramserve.query.validation import CheckedItems
from gramserve.runtime.forking import lazy_property
from gramserve.stores.model_file import NgramSummary, state_bytes
from gramserve.text.encoder import Encoder
from gramserve.text.vocabulary import BEGIN, END, UNKNOWN
from gramserve_client.protocol.items import CHARACTER, PIECE, WORD
from gramserve_client.protocol.queries import AdvanceResult, LogprobResult, ScoreResult, States

_NEGLIGIBLE_RATE = 1e-9
_WORDS_AT_ONCE = 1 << 14
_UNITS = {WORD: "words", CHARACTER: "characters", PIECE: "pieces"}


class NgramBackend(Backend, Scores, HasStates):
    """A subclass provides `score_stream`."""

    description = "This is an n-gram model."

    def __init__(
        self,
        name: str,
        version: str,
        encoder: Encoder,
        summary: NgramSummary,
        *,
        false_positive_rate: float,
        states_by_node: bool = False,
    ) -> None:
        super().__init__(name, version, encoder)
        reason = "This model is not a classifier. `gramserve train-classifier` makes those."
        self.withdraw("classify", reason=reason)
        self.summary = summary
        self.order, self.unigrams = summary.order, summary.sizes[0]
        self.has_sentences = summary.bounded or not encoder.tokenizer.by_character
        self.end_id = END if summary.has_end else UNKNOWN
        self.total_count = BY_BACKOFF if summary.has_probs else summary.total_count
        # Where an extension may be found by mistake, no context is sure to have none.
        self.minimizes_states = summary.has_probs and false_positive_rate < _NEGLIGIBLE_RATE
        self._most_seen = 0 if summary.has_probs else self.order - 1
        self._state_format = StateFormat(
            dtype=np.dtype((np.void, state_bytes(self.order, by_node=states_by_node))),
            version=int(version, 16) >> 1,
            by_node=states_by_node,
            sizes=np.array(summary.sizes, np.int64),
        )

    def _quick_path(self, memory: Bytes, layout: Array, trades: Array) -> QuickPath | None:
        """For a subclass whose store is all in `memory`, with its own ids for some words."""
        if self.order > quick.MAX_ORDER:
            return None
        form, rules = self._state_format, np.zeros(1, quick.RULES)
        fields = {
            "order": self.order,
            "words": self.encoder.vocabulary.size,
            "end_id": self.end_id,
            "version": form.version,
            "state_columns": form.dtype.itemsize // 4,
            "most_seen": self._most_seen,
            "bounded": self.summary.bounded,
            "by_node": form.by_node,
            "minimize": self.minimizes_states,
            "trades": trades,
        }
        for name, value in fields.items():
            rules[name] = value
        rules["sizes"][0, : self.order] = form.sizes
        model = quick.QuickModel(memory, layout, self.total_count, rules)
        return QuickPath(model, self.encoder, form.dtype)

    @abstractmethod
    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        """Give the score and matched length at each position, as the kernel of this name does.

        With `only`, the answers at all other positions may be anything.
        """

    def work(self, ids: Ids, offsets: Ints) -> Work:
        positions = len(ids) + 2 * len(offsets)
        return Work(positions * self.order * self.lookup_cost, len(ids))

    def score(self, ids: Ids, offsets: Ints) -> ScoreResult:
        stream, gaps = lay_out(ids, offsets, self.unigrams, longest=self.order)
        last = gaps - 1
        scores, lengths = self.score_stream(stream, NO_CONTEXTS, NO_CONTEXTS, last)
        return ScoreResult(scores[last], lengths[last], stream[last] == UNKNOWN)

    def logprob(
        self, ids: Ids, offsets: Ints, bos: bool, eos: bool, details: bool
    ) -> LogprobResult:
        if not self.summary.bounded:
            bos = eos = False
        begin, end = BEGIN if bos else NO_MARKER, self.end_id if eos else NO_MARKER
        # Three kernels, each without the GIL. One fused kernel is no faster, even on two threads.
        stream, gaps = lay_out(ids, offsets, self.unigrams, begin, end)
        scores, lengths = self.score_stream(stream, NO_CONTEXTS, NO_CONTEXTS)
        result = LogprobResult(*sum_sentences(stream, gaps, scores, bos, eos))
        if details:
            oov = stream == UNKNOWN
            if eos:
                oov[gaps - 1] = False  # even where the model scores </s> as an unknown word
            spans = list(map(slice, (gaps - result.token_counts).tolist(), gaps.tolist()))
            result.token_log10_probs = [scores[span] for span in spans]
            result.token_ngram_lengths = [lengths[span] for span in spans]
            result.token_oov = [oov[span] for span in spans]
        return result

    def state_format(self) -> StateFormat:
        return self._state_format

    def begin(self, bos: bool) -> States:
        return self._sentence_start if bos and self.summary.bounded else self._null_state

    @lazy_property
    def _null_state(self) -> States:
        form = self.state_format()
        state = np.zeros(1, form.dtype)
        state_kernels.write_null_state(state.view(np.uint32), form.version)
        return frozen(state)

    @lazy_property
    def _sentence_start(self) -> States:
        null, ids = self._null_state, frozen(np.array([BEGIN], np.uint32))
        result = self.quick and self.quick.advance(null, ids)
        rows, offsets = null.view(np.uint32).reshape(1, -1).copy(), frozen(np.arange(2))
        return frozen((result or self.advance(rows, ids, offsets)).states)

    def advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        return self._advance(states, ids, offsets)[0]

    def advance_by_word(self, states: Ids, ids: Ids, offsets: Ints) -> tuple[States, Floats, Bytes]:
        """Do `advance`, but give the new states, and the score and matched length of each word."""
        held = states.reshape(-1).view(self._state_format.dtype)
        if self.quick and (one_each := self.quick.advance(held, CheckedItems(ids, offsets))):
            return one_each.states, one_each.log10_probs, one_each.ngram_lengths
        result, gaps, scores, lengths = self._advance(states, ids, offsets)
        words = np.diff(offsets)
        places = ranges(gaps - words, words)
        return result.states, scores[places], lengths[places]

    def scores_after(self, state: Ids, words: Ints) -> Floats:
        """Score each of some words after one state."""
        scores = np.empty(len(words))
        for first in range(0, len(words), _WORDS_AT_ONCE):
            ids = frozen(words[first : first + _WORDS_AT_ONCE].astype(np.uint32))
            copies, offsets = np.tile(state, (len(ids), 1)), frozen(np.arange(len(ids) + 1))
            scores[first : first + len(ids)] = self.advance(copies, ids, offsets).log10_probs
        return scores

    def _advance(
        self, states: Ids, ids: Ids, offsets: Ints
    ) -> tuple[AdvanceResult, Ints, Floats, Bytes]:
        """Also give where each item ends in the stream, and the stream's scores and lengths."""
        dtype, version, by_node, _ = self._state_format
        items = len(states)
        room = len(ids) + items * (2 if by_node else self.order)
        stream, contexts = np.empty(room, np.int32), np.empty(room, np.int64)
        gaps = np.empty(items, np.int64)
        size = state_kernels.lay_out_phrases(
            states, by_node, ids, offsets, self.unigrams, self.end_id, stream, contexts, gaps
        )
        next_contexts = np.zeros(size, np.int64)
        scores, lengths = self.score_stream(stream[:size], contexts[:size], next_contexts)
        totals, last_lengths = np.empty(items), np.empty(items, np.uint8)
        scored = stream, gaps, offsets, scores, lengths, next_contexts
        state_kernels.finish_phrases(
            *scored, version, by_node, self._most_seen, states, totals, last_lengths
        )
        result = AdvanceResult(totals, last_lengths, states.reshape(-1).view(dtype))
        return result, gaps, scores, lengths


class CountingBackend(NgramBackend, Counts):
    """An n-gram model of a kind that may hold counts. A subclass provides `count_stream` too."""

    longer_remedy = ", build with a higher --order, or count it in a `gramserve index` of the text"
    """How else to count an n-gram that is too long, beside shortening it."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if not self.summary.has_counts:
            reason = (
                "This model holds no counts. Build one from text or count files, with "
                "--values=both or --values=counts."
            )
            self.withdraw("count", reason=reason, code="no_counts")

    @abstractmethod
    def count_stream(self, stream: Stream, gaps: Ints) -> Ints:
        """Give the count of each item of the stream."""

    def count(self, ids: Ids, offsets: Ints) -> Ints:
        self._check_lengths(offsets)
        return self.count_stream(*lay_out(ids, offsets, self.unigrams, unknown=GAP))

    def _check_lengths(self, offsets: Ints) -> None:
        lengths = offsets[1:] - offsets[:-1]
        if self.order < offsets[-1] and lengths.max() > self.order:
            item = (lengths > self.order).argmax()
            unit = _UNITS[self.encoder.tokenizer.unit]
            raise item_error(
                item,
                f"has {lengths[item]} {unit}, and this model counts n-grams of at most "
                f"{self.order}. Shorten it{self.longer_remedy}.",
                "ngram_too_long",
            )
