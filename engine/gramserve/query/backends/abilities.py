"""What a kind of model may be able to do, as small protocols.

A backend is a subclass of each that it implements. `QUERIES` names the queries that then work, and
`Backend.answering` gives a backend as one of these. All items and states have been checked.
"""

from typing import ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.query.scoring.states import StateFormat
from gramserve.query.validation import CheckedWords
from gramserve_client.protocol.queries import (
    AdvanceResult,
    ClassifyResult,
    FindResult,
    LogprobResult,
    NextResult,
    OverlapResult,
    PhrasesResult,
    ScoreResult,
    States,
)


class Scores(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = "score", "logprob", "perplexity"

    def score(self, ids: Ids, offsets: Ints) -> ScoreResult:
        """Score the last word of each item."""

    def logprob(
        self, ids: Ids, offsets: Ints, bos: bool, eos: bool, details: bool
    ) -> LogprobResult:
        """Score each item as a sentence. With `details`, set every field but `tokens`."""


class Counts(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = ("count",)

    def count(self, ids: Ids, offsets: Ints) -> Ints:
        """Give how often each item occurs."""


class HasStates(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = ("advance",)

    def state_format(self) -> StateFormat:
        """Say what `query.validation` is to check states against."""

    def begin(self, bos: bool) -> States:
        """Give one state, which is not to be changed."""

    def advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        """Move each state on by its item. The states may be overwritten."""


class Continuations(Protocol):
    """The words that may follow states."""

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        """Give rows of ids and of scores, best first. An id of -1 means that there are no more."""

    def rows(self, states: Ids) -> NDArray[np.float32]:
        """Give a row of every word's score."""


class ListsNextWords(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = "next", "distribution"

    def continuations(self) -> Continuations:
        """Give what lists them. Its kernels are loaded only now."""


class Classifies(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = ("classify",)

    def classify(self, ids: Ids, offsets: Ints) -> ClassifyResult:
        """Label each item."""


class Searches(Protocol):
    """A corpus index. It takes its items as words, so its `count` and `next` are its own."""

    QUERIES: ClassVar[tuple[str, ...]] = "count", "next", "find", "phrases", "overlap"

    def count_phrases(self, phrases: CheckedWords) -> Ints:
        """Give how often each item occurs."""

    def next_words(self, contexts: CheckedWords, k: int, prefix: str, bos: bool) -> NextResult:
        """List the commonest words after each item's longest suffix that occurs."""

    def find(self, phrases: CheckedWords, k: int, offset: int, window: int) -> FindResult:
        """List some of the places where each item occurs."""

    def phrases(self, patterns: CheckedWords, k: int) -> PhrasesResult:
        """List the commonest phrases that fit each item."""

    def overlap(self, documents: CheckedWords, min_length: int, details: bool) -> OverlapResult:
        """Measure how much of each item occurs."""

    def within(self, steps: int) -> Self:
        """Give a copy for one call, which raises `OverBudgetError` after so many steps."""

    def warm_up(self) -> None:
        """Compile or load every kernel that a query can reach."""


class Matches(Protocol):
    QUERIES: ClassVar[tuple[str, ...]] = ("match",)

    def match(self, ids: Ids, offsets: Ints, by_counts: bool) -> Array:
        """Give a gateway a row for each item, as `stores.gathered` describes it."""
