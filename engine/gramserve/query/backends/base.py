"""The protocol between a `Model` and whatever answers its queries."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from gramserve.arrays import Array, Bytes, Floats, Ids, Ints
from gramserve.errors import ModelFileError, QueryError
from gramserve.query.backends.quick import QuickPath
from gramserve.query.scoring.states import StateFormat
from gramserve.results import AdvanceResult, ClassifyResult, LogprobResult, ScoreResult, States
from gramserve.text.encoder import Encoder
from gramserve.text.tokenizer import Tokenizer


class Work(NamedTuple):
    """What it takes to score or classify a batch, for a server to decide whether and where."""

    lookups: int
    """The time, in look-ups of a usual store."""
    tokens: int
    """How many tokens it counts as against a server's limit."""
    reason: str = ""
    """Why that is not just its tokens, as the end of a sentence."""


class Continuations(Protocol):
    """The words that may follow checked states."""

    def best(self, states: Ids, k: int, prefix: Bytes) -> tuple[Ints, Floats]:
        """Give rows of ids and of scores, best first. An id of -1 means that there are no more."""

    def rows(self, states: Ids) -> NDArray[np.float32]:
        """Give a row of every word's score."""


class Backend(ABC):
    """A kind of model. It overrides the queries that it can answer, and the rest refuse.

    Items arrive as `ids` and `offsets`, and states as rows of 32-bit words. `query.validation` has
    checked all of them, so a backend may hand them to kernels as they are.
    """

    lookup_cost = 1
    """Roughly how many of a usual store's look-ups one of its own takes."""
    scores_every_word = False
    """Whether it finds the words after a context by scoring each, as it cannot list them."""
    has_sentences = True
    """False if it takes text as one stream, in which a line feed is a token."""
    quick: QuickPath | None = None
    """An n-gram model has this if kernels can reach all of it."""

    def __init__(self, name: str, version: str, encoder: Encoder) -> None:
        self.name = name
        self.version = version
        """16 hexadecimal digits that change whenever an answer may."""
        self.encoder = encoder

    def has_version(self, version: str) -> bool:
        """Whether this is the model to which this release, or an earlier one, gave a version."""
        return version == self.version

    def verify(self) -> str:
        """Make the checks that are too slow for opening. Say what has then been shown."""
        return "ok"

    def use_tokenizer(self, tokenizer: Tokenizer) -> None:
        """Cut text in this way, before any query is made. The file must hold no way of its own."""
        own = self.encoder.tokenizer
        if own.rewrites:
            given = {name: value for name, value in tokenizer.describe().items() if value}
            if tokenizer.name == "whitespace":
                given = {"normalize": tokenizer.normalize}
            if given.items() <= own.describe().items():
                return
            raise ModelFileError(
                f"{self.name} was built with {' '.join(own.flags)}, and keeps that. Leave "
                "--tokenizer and --normalize out, or build it again with them."
            )
        tokenizer = tokenizer.fitted(self.encoder.vocabulary, self.name)
        self.encoder = replace(self.encoder, tokenizer=tokenizer)
        self.quick = self.quick and self.quick.with_encoder(self.encoder)

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give what `gramserve info` shows."""

    @abstractmethod
    def work(self, ids: Ids, offsets: Ints) -> Work: ...

    @abstractmethod
    def why_not(self) -> str:
        """Say what kind of model this is, to a caller who asks it for scores or states in vain."""

    def _refuse(self, reason: str | None = None) -> NoReturn:
        raise QueryError(reason or self.why_not(), "not_supported")

    def score(self, ids: Ids, offsets: Ints) -> ScoreResult:
        self._refuse()

    def count(self, ids: Ids, offsets: Ints) -> Ints:
        self._refuse()

    def logprob(
        self, ids: Ids, offsets: Ints, bos: bool, eos: bool, details: bool
    ) -> LogprobResult:
        """With `details`, set every field but `tokens`."""
        self._refuse()

    def state_format(self) -> StateFormat:
        self._refuse()

    def begin(self, bos: bool) -> States:
        """Give one state, which is not to be changed."""
        self._refuse()

    def advance(self, states: Ids, ids: Ids, offsets: Ints) -> AdvanceResult:
        """There is a state for each item, and they may be overwritten."""
        self._refuse()

    def continuations(self) -> Continuations:
        self._refuse()

    def classify(self, ids: Ids, offsets: Ints) -> ClassifyResult:
        self._refuse("This model is not a classifier. `gramserve train-classifier` makes those.")

    def match(self, ids: Ids, offsets: Ints, by_counts: bool) -> Array:
        """Give a gateway a row for each item, as `stores.gathered` describes it."""
        self._refuse("Only a shard answers `match`. Use `score` or `count`.")

    def write_head(self, out: BinaryIO) -> None:
        """Write the metadata and vocabulary as a model file, for a gateway."""
        self._refuse("Only a model file has a head. A gateway needs shards of one.")
