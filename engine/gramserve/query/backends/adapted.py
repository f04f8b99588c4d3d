"""A base model with memories applied over it, each at one revision.

A state is a header and a checksum, then a state of the base, and then the keys of the last words,
with `GAP` for any that there are not. Nothing in it depends on a revision, so it outlives a write.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xxhash
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints, frozen, offsets_of, ranges
from gramserve.errors import QueryError
from gramserve.query.backends.abilities import Continuations, ListsNextWords
from gramserve.query.backends.base import Backend
from gramserve.query.backends.ngrams import NgramBackend
from gramserve.query.scoring.contexts import Contexts
from gramserve.query.scoring.scores import NEVER_LOG10_PROB
from gramserve.query.scoring.states import HEAD_COLUMNS, StateFormat, seal_states
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.query.validation import check_states
from gramserve.runtime.forking import lazy_property
from gramserve.runtime.jit import kernel
from gramserve.text.added_words import GENERATIONS, NO_WORDS, AdaptedEncoder, AddedWords
from gramserve.text.encoder import Cutting
from gramserve.text.vocabulary import BEGIN, END, UNKNOWN
from gramserve_client.protocol.queries import AdvanceResult, States

_ANY_WORD = 1 << 32
_WORDS_AT_ONCE = 1 << 13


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
            "state_bytes": self._columns[-1] * 4,
        }

    def for_base(self, ids: Array) -> Array:
        """Replace each word that the base lacks with <unk>."""
        return np.where(ids < self.base_size, ids, ids.dtype.type(UNKNOWN))

    def adapt(self, stream: Stream, fork: int, scores: Floats, lengths: Bytes) -> None:
        """Apply each memory in turn to the base's scores of a stream. See `MemoryTable.adapt`."""
        keys, added = np.empty(len(stream), np.int64), self.encoder.added.keys_by_place
        for table, under, over in zip(self.tables, self._sizes, self._sizes[1:], strict=False):
            limits = self.base.unigrams, self.base_size, under, over
            _prepare(stream, *limits, added, keys, scores, lengths)
            table.adapt(keys, fork, scores, lengths)

    def score_stream(
        self, stream: Stream, contexts: Contexts, next_contexts: Contexts, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        if self.base.unigrams < self.base_size:
            stream[stream == self.base.unigrams] = UNKNOWN  # the literal word <unk>
        scores, lengths = self.base.score_stream(self.for_base(stream), None, None, only)
        self.adapt(stream, len(stream), scores, lengths)
        return scores, lengths

    @lazy_property
    def _columns(self) -> tuple[int, int, int]:
        """Where in a state the base's state starts, where the keys start, and where they end."""
        keys = HEAD_COLUMNS + self.base.state_format().dtype.itemsize // 4
        return HEAD_COLUMNS, keys, keys + 2 * (self.order - 1)

    def state_format(self) -> StateFormat:
        version = _digest(self.version, [table.head.name for table in self.tables]) >> 1
        dtype = np.dtype((np.void, 4 * self._columns[-1]))
        return StateFormat(dtype, version, False, np.full(self.order, _ANY_WORD))

    def begin(self, bos: bool) -> States:
        contexts = np.full((1, self.order - 1), GAP)
        if bos and self.summary.bounded:
            contexts[:, -1:] = BEGIN
        return self._packed(self.base.begin(bos), contexts)

    def _packed(self, base_states: States, contexts: Ints) -> States:
        """Make states of the base's, and of a row of the last words' ids for each."""
        (first, middle, end), form = self._columns, self.state_format()
        keys, is_added = contexts.astype(np.int64), contexts >= self.base_size
        keys[is_added] = self.encoder.added.keys_by_place[keys[is_added] - self.base_size]
        rows = np.empty((len(contexts), end), np.uint32)
        rows[:, first:middle] = base_states.view(np.uint32).reshape(len(rows), middle - first)
        rows[:, middle:] = keys.view(np.uint32)
        seal_states(rows, (contexts != GAP).sum(axis=1), form.version)
        return rows.reshape(-1).view(form.dtype)

    def unpacked(self, states: Ids) -> tuple[Ids, Stream]:
        """Give the base's states, checked, and a row of the last words' ids for each."""
        (first, middle, _), form = self._columns, self.base.state_format()
        inner = np.ascontiguousarray(states[:, first:middle]).reshape(-1).view(form.dtype)
        contexts = np.ascontiguousarray(states[:, middle:]).view(np.int64).clip(min=GAP)
        is_hashed = contexts >= self.base_size
        if is_hashed.any():
            contexts[is_hashed] = self.encoder.ids_of(contexts[is_hashed])
        return check_states(form, inner), contexts.astype(np.int32)

    def advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        inner, contexts = self.unpacked(states)
        base_ids = frozen(self.for_base(ids))
        after, base_scores, base_lengths = self.base.advance_by_word(inner, base_ids, offsets)
        words, kept = np.diff(offsets), np.arange(self.order - 1)
        starts = offsets_of(words + self.order)  # each item has its context, its words and a gap
        gaps, places = starts[1:] - 1, ranges(starts[:-1] + len(kept), words)
        stream = np.full(starts[-1], GAP, np.int32)
        stream[starts[:-1, None] + kept] = contexts
        stream[places] = np.where(ids == END, self.end_id, ids)
        scores, lengths = np.zeros(len(stream)), np.zeros(len(stream), np.uint8)
        scores[places], lengths[places] = base_scores, base_lengths
        self.adapt(stream, len(stream), scores, lengths)
        items = np.arange(len(words)).repeat(words)
        return AdvanceResult(
            np.bincount(items, scores[places], len(words)).astype(np.float64),
            lengths[gaps - 1] * (words > 0),
            self._packed(after, stream[gaps[:, None] - len(kept) + kept]),
        )

    def continuations(self) -> Continuations:
        return _AdaptedWords(self)


class _AdaptedWords:
    """Only a memory's own words are scored anew. Every other word's probability shrinks alike."""

    def __init__(self, backend: AdaptedBackend) -> None:
        self._backend, self._base = backend, backend.base
        self._of_base: Continuations = backend.base.answering("distribution").continuations()
        added = np.arange(backend.base_size, backend.unigrams)
        self._own = np.unique(np.concatenate([added, *(t.base_words for t in backend.tables)]))
        self._own = self._own[self._own != BEGIN]

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        inner, contexts = self._backend.unpacked(states)
        own, k = self._own, min(k, self._backend.unigrams)
        if len(prefix):
            vocabulary = self._backend.encoder.vocabulary
            own = np.intersect1d(own, vocabulary.starting_with(prefix.tobytes()), True)
        best_of_base, _ = self._of_base.best(inner, k, prefix)
        words, scores = np.full((len(states), k), -1), np.full((len(states), k), -np.inf)
        for item, likeliest in enumerate(best_of_base):
            candidates = np.union1d(own, likeliest[likeliest >= 0])
            by_base = self._base.scores_after(inner[item], self._backend.for_base(candidates))
            row = self._adapted(contexts[item], candidates, by_base)
            good = np.flatnonzero(row >= np.sort(row)[-k:][:1].min(initial=np.inf))
            chosen = good[np.argsort(-row[good], kind="stable")[:k]]
            words[item, : len(chosen)] = candidates[chosen]
            scores[item, : len(chosen)] = row[chosen]
        return words, scores

    def rows(self, states: Ids) -> NDArray[np.float32]:
        inner, contexts = self._backend.unpacked(states)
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


_NO_MEMORY_HAS = GAP - 1
"""In a stream, a word that is in no memory."""


def _digest(*parts: object) -> int:
    return xxhash.xxh3_64_intdigest(repr(parts).encode())


@kernel
def _prepare(
    stream: Stream,
    unigrams: int,
    base_size: int,
    under: int,
    over: int,
    added_keys: Ints,
    keys: Ints,
    scores: Floats,
    lengths: Bytes,
) -> None:
    """Set the `keys` of a stream for one memory, which brings the ids from `under` up to `over`.

    Those words have no probability without it. The words of later memories are unknown to it.
    """
    for position in range(len(stream)):
        word = stream[position]
        if word < unigrams:
            keys[position] = word
        elif base_size <= word < over:
            keys[position] = added_keys[word - base_size]
            if word >= under:
                scores[position] = -np.inf
                lengths[position] = 0
        else:
            keys[position] = UNKNOWN
