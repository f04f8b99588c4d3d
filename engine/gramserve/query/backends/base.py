"""What every kind of model has, and how it refuses the queries that it cannot answer."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

from gramserve.arrays import Ids, Ints
from gramserve.errors import ModelFileError, QueryError
from gramserve.query.backends.quick import Figures, QuickPath
from gramserve.text.encoder import Encoder
from gramserve.text.tokenizer import Tokenizer
from gramserve_client.protocol.queries import QUERIES


class Work(NamedTuple):
    """What it takes to score or classify a batch, for a server to decide whether and where."""

    lookups: int
    """The time, in look-ups of a usual store."""
    tokens: int
    """How many tokens it counts as against a server's limit."""
    reason: str = ""
    """Why that is not just its tokens, as the end of a sentence."""


class Backend(ABC):
    """A kind of model. A subclass also names the protocols of `abilities` that it implements.

    Items arrive as `ids` and `offsets`, and states as rows of 32-bit words. `query.validation` has
    checked all of them, so a backend may hand them to kernels as they are.
    """

    description: str
    """What kind of model this is, in a sentence for a caller who asks what it cannot answer."""
    lookup_cost = 1
    """Roughly how many of a usual store's look-ups one of its own takes."""
    scores_every_word = False
    """Whether it finds the words after a context by scoring each, as it cannot list them."""
    words_to_score = 0
    """How many more it scores one by one after each context, as it does a memory's."""
    labels = 0
    """How many labels it chooses among, if it classifies."""
    has_sentences = True
    """False if it takes text as one stream, in which a line feed is a token."""
    has_ids = True
    """False if it has no one vocabulary, and takes its items as `CheckedWords`."""
    quick: QuickPath | None = None
    """An n-gram model has this if kernels can reach all of it."""

    def __init__(self, name: str, version: str, encoder: Encoder) -> None:
        self.name = name
        self.version = version
        """16 hexadecimal digits that change whenever an answer may."""
        self.encoder = encoder
        self.queries = ["encode"]
        """The names of those that it answers."""
        for ability in type(self).__mro__:
            self.queries += vars(ability).get("QUERIES", ())
        self._refusals: dict[str, tuple[str, str]] = {}

    def withdraw(self, *queries: str, reason: str, code: str = "not_supported") -> None:
        """Refuse some queries that other models of this kind answer. `reason` has the remedy."""
        self.queries = [each for each in self.queries if each not in queries]
        self._refusals |= dict.fromkeys(queries, (reason, code))

    def answering(self, query: str) -> Any:
        """Give this backend as the protocol that has a query, or raise `QueryError`."""
        if query in self.queries:
            return self
        reason, code = self.refusal_of(query)
        queries = self.listed_queries()
        error = QueryError(f"{reason} This model answers: {', '.join(queries)}.", code)
        raise error.with_fields(queries=queries)

    def refusal_of(self, query: str) -> tuple[str, str]:
        """Give the reason and the code for a query that it does not answer."""
        reason = f"{self.description} It does not answer `{query}`."
        if query in ("find", "phrases", "overlap"):
            reason += " A corpus index does, and `gramserve index` makes one."
        return self._refusals.get(query, (reason, "not_supported"))

    def listed_queries(self) -> list[str]:
        """Give `queries` in the protocol's order, as `info` and errors show them."""
        return [name for name in QUERIES if name in self.queries]

    def sentence(self, text: bytes, bos: bool, eos: bool) -> Figures | None:
        """Do `logprob` for one text with less work than a batch takes, or decline with None."""
        return self.quick.sentence(text, bos, eos, False) if self.quick else None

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

    def write_head(self, out: BinaryIO) -> None:
        """Write the metadata and vocabulary as a model file, for a gateway."""
        reason = "Only a model file has a head. A gateway needs shards of one."
        raise QueryError(reason, "not_supported")
