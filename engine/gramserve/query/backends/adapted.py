"""A base model with memories applied over it, each at one revision."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xxhash
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints, frozen
from gramserve.errors import QueryError
from gramserve.query.backends.abilities import Continuations, ListsNextWords
from gramserve.query.backends.base import Backend
from gramserve.query.backends.ngrams import NgramBackend
from gramserve.query.scoring import adapted as kernels
from gramserve.query.scoring.contexts import Contexts
from gramserve.query.scoring.scores import NEVER_LOG10_PROB
from gramserve.query.scoring.states import HEAD_COLUMNS, StateFormat
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.query.validation import check_states
from gramserve.runtime.forking import lazy_property
from gramserve.text.added_words import GENERATIONS, NO_WORDS, AdaptedEncoder, AddedWords
from gramserve.text.encoder import Cutting
from gramserve.text.vocabulary import BEGIN, UNKNOWN
from gramserve_client.protocol.queries import AdvanceResult, States

_ANY_WORD = 1 << 32
_WORDS_AT_ONCE = 1 << 13
_NO_MEMORY_HAS = GAP - 1
"""In a stream, a word that is in no memory."""
_NO_FIGURES = np.zeros(0), np.zeros(0, np.uint8)
_ONE_EMPTY = frozen(np.zeros(2, np.int64))
"""The offsets of one item with no words."""


class MemoryTable(Protocol):
    """What `memories.table.Table` offers a query."""

    @property
    def head(self) -> Any: ...
    @property
    def words(self) -> AddedWords: ...
    @property
    def most_words(self) -> int: ...
    @property
    def base_words(self) -> Ints: ...

    def adapt(self, keys: Ints, fork: int, scores: Floats, lengths: Bytes) -> None: ...


def as_base(backend: Backend) -> NgramBackend:
    """Give a backend as one that memories can adapt, or raise `QueryError`."""
    base: NgramBackend = backend.answering("advance")
    if not base.summary.has_probs:
        raise QueryError(
            "This model holds only counts, and a memory needs a base that gives probabilities. "
            "Build it with --values=probs or --values=both.",
            "not_supported",
        )
    return base


def cutting_of(base: NgramBackend) -> Cutting:
    return Cutting(base.encoder, base.order, base.unigrams, base.end_id, base.summary.bounded)


class AdaptedBackend(NgramBackend, ListsNextWords):
    description = "This is a model with a memory."
    encoder: AdaptedEncoder

    def __init__(self, base: NgramBackend, tables: Sequence[MemoryTable]) -> None:
        self.base, self.tables = base, tables
        self.base_size = base.encoder.vocabulary.size
        words, self._sizes = NO_WORDS, [self.base_size]
        """The size of the vocabulary under each memory, and over the last."""
        for table in tables:
            words = words.under(table.words) if len(words) else table.words
            self._sizes.append(self.base_size + len(words))
        removals = [(table.head.identity, table.head.last_removal) for table in tables]
        generation = _digest(base.encoder.vocabulary_id, removals, self._sizes[:-1]) % GENERATIONS
        super().__init__(
            base.name,
            base.version,
            AdaptedEncoder.of(base.encoder, words, generation),
            replace(base.summary, sizes=[self._sizes[-1], *base.summary.sizes[1:]]),
            false_positive_rate=0,
        )
        self.lookup_cost = base.lookup_cost + len(tables)
        self.scores_every_word = base.scores_every_word
        self.words_to_score = sum(table.most_words for table in tables)
        for query in set(ListsNextWords.QUERIES) - set(base.queries):
            self.withdraw(query, reason=base.refusal_of(query)[0])
        self.withdraw("count", reason="A memory changes scores, and has no counts to give.")

    def describe(self) -> dict[str, Any]:
        return self.base.describe() | self.differences()

    def differences(self) -> dict[str, Any]:
        """Give the part of `describe` that is not as the base's."""
        return {
            "kind": "adapted",
            "memories": [table.head.describe() for table in self.tables],
            "vocabulary_size": self._sizes[-1],
            "vocabulary_id": self.encoder.vocabulary_id,
            "state_bytes": self._own_format.dtype.itemsize,
        }

    def for_base(self, ids: Array) -> Array:
        """Replace each word that the base lacks with <unk>."""
        return np.where(ids < self.base_size, ids, ids.dtype.type(UNKNOWN))

    def adapt(self, stream: Stream, fork: int, scores: Floats, lengths: Bytes) -> None:
        """Apply each memory in turn to the base's scores of a stream. See `MemoryTable.adapt`."""
        keys, added = np.empty(len(stream), np.int64), self.encoder.added.keys_by_place
        for table, under, over in zip(self.tables, self._sizes, self._sizes[1:], strict=False):
            sizes = np.array(kernels.Sizes(self.base.unigrams, self.base_size, under, over))
            kernels.prepare(stream, sizes, added, keys, scores, lengths)
            table.adapt(keys, fork, scores, lengths)

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        if self.base.unigrams < self.base_size:
            stream[stream == self.base.unigrams] = UNKNOWN  # the literal word <unk>
        scores, lengths = self.base.score_stream(self.for_base(stream), None, None, only)
        self.adapt(stream, len(stream), scores, lengths)
        return scores, lengths

    def state_format(self) -> StateFormat:
        return self._own_format

    @lazy_property
    def _own_format(self) -> StateFormat:
        """See `scoring.adapted`."""
        version = _digest(self.version, [table.head.name for table in self.tables]) >> 1
        size = 4 * HEAD_COLUMNS + self.base.state_format().dtype.itemsize + 8 * (self.order - 1)
        return StateFormat(
            np.dtype((np.void, size)), version, False, np.full(self.order, _ANY_WORD)
        )

    def begin(self, bos: bool) -> States:
        stream, scores, lengths = np.full(self.order, GAP, np.int32), *_NO_FIGURES
        if bos and self.summary.bounded:
            stream[-2:-1] = BEGIN
        return self._finished(
            stream, _ONE_EMPTY, scores, lengths, self.base.begin(bos).copy()
        ).states

    def advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        after, *by_base = self.base.advance_by_word(
            self.base_states(states), frozen(self.for_base(ids)), offsets
        )
        stream, scores, lengths = self._laid_out(states, ids, offsets, *by_base)
        self.adapt(stream, len(stream), scores, lengths)
        return self._finished(stream, offsets, scores, lengths, after)

    def base_states(self, states: Ids) -> Ids:
        """Take the base's states out of some, and check them."""
        form = self.base.state_format()
        inner = states[:, HEAD_COLUMNS : HEAD_COLUMNS + form.dtype.itemsize // 4]
        return check_states(form, inner.copy().reshape(-1).view(form.dtype))

    def contexts(self, states: Ids) -> Stream:
        """Give a row of the last words' ids for each state."""
        no_words = frozen(np.zeros(0, np.uint32)), frozen(np.zeros(len(states) + 1, np.int64))
        return self._laid_out(states, *no_words, *_NO_FIGURES)[0].reshape(-1, self.order)[:, :-1]

    def _laid_out(
        self, states: Ids, ids: Ids, offsets: Ints, *by_base: Any
    ) -> tuple[Stream, Floats, Bytes]:
        keys = states[:, states.shape[1] - 2 * (self.order - 1) :].copy().view(np.int64)
        added = self.base_size, self.encoder.added.keys, self.encoder.added.places
        return kernels.lay_out_phrases(keys, ids, offsets, self.end_id, *added, *by_base)

    def _finished(
        self, stream: Stream, offsets: Ints, scores: Floats, lengths: Bytes, base_states: States
    ) -> AdvanceResult:
        form, added = self._own_format, self.encoder.added.keys_by_place
        states = np.empty(len(base_states), form.dtype)
        scored = stream, offsets, scores, lengths, _as_rows(base_states)
        figures = kernels.finish_phrases(
            *scored, self.base_size, added, form.version, _as_rows(states)
        )
        return AdvanceResult(*figures, states)

    def continuations(self) -> Continuations:
        return self._words

    @lazy_property
    def _words(self) -> Continuations:
        return _AdaptedWords(weakref.proxy(self))  # a cycle would keep old tables in RAM


class _AdaptedWords:
    """Only a memory's own words are scored anew. Every other word's probability shrinks alike."""

    def __init__(self, backend: AdaptedBackend) -> None:
        self._backend, self._base = backend, backend.base
        self._of_base: Continuations = backend.base.answering("distribution").continuations()
        is_own = np.arange(backend.unigrams) >= backend.base_size
        for table in backend.tables:
            is_own[table.base_words] = True
        is_own[BEGIN] = False
        self._own, self._is_own = np.flatnonzero(is_own), is_own

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        inner, contexts = self._backend.base_states(states), self._backend.contexts(states)
        own, k = self._own, min(k, self._backend.unigrams)
        if len(prefix):
            own = self._backend.encoder.vocabulary.starting_with(prefix.tobytes())
            own = own[self._is_own[own]]
        best_of_base, _ = self._of_base.best(inner, k, prefix)
        words, scores = np.full((len(states), k), -1), np.full((len(states), k), -np.inf)
        for item, likeliest in enumerate(best_of_base):
            candidates = np.append(own, likeliest[(likeliest >= 0) & ~self._is_own[likeliest]])
            by_base = self._base.scores_after(inner[item], self._backend.for_base(candidates))
            row = self._adapted(contexts[item], candidates, by_base)
            good = np.flatnonzero(row >= (np.partition(row, -k)[-k] if k < len(row) else -np.inf))
            chosen = good[np.lexsort((candidates[good], -row[good]))[:k]]
            words[item, : len(chosen)] = candidates[chosen]
            scores[item, : len(chosen)] = row[chosen]
        return words, scores

    def rows(self, states: Ids) -> NDArray[np.float32]:
        inner, contexts = self._backend.base_states(states), self._backend.contexts(states)
        by_base = self._of_base.rows(inner)
        rows = np.empty((len(states), self._backend.unigrams), np.float32)
        for row, base_row, context in zip(rows, by_base, contexts, strict=True):
            own_scores = base_row[self._backend.for_base(self._own)].astype(np.float64)
            any_other = self._adapted(context, np.array([_NO_MEMORY_HAS]), np.zeros(1))
            row[: len(base_row)] = base_row + any_other * (base_row != NEVER_LOG10_PROB)
            row[self._own] = self._adapted(context, self._own, own_scores)
        return rows

    def _adapted(self, context: Stream, words: Ints, scores: Floats) -> Floats:
        """Turn the base's `scores` of some words after one context into the adapted ones."""
        for first in range(0, len(words), _WORDS_AT_ONCE):
            part = slice(first, first + _WORDS_AT_ONCE)
            stream = np.concatenate([context, words[part]], dtype=np.int32)
            own = np.concatenate([np.zeros(len(context)), scores[part]])
            self._backend.adapt(stream, len(context), own, np.zeros(len(stream), np.uint8))
            scores[part] = own[len(context) :]
        return scores


def _as_rows(states: States) -> Ids:
    return states.view(np.uint32).reshape(len(states), states.itemsize // 4)


def _digest(*parts: object) -> int:
    return xxhash.xxh3_64_intdigest(repr(parts).encode())
