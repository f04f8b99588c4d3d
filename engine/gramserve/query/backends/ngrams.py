"""What every open n-gram model has, whether its n-grams are in one file or in shards far away."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.building.table.table import MAX_ORDER
from gramserve.query.backends.base import NGRAMS, Opened
from gramserve.query.scoring.scores import WITH_PROBS
from gramserve.query.scoring.states import state_words
from gramserve.query.scoring.stream import Stream
from gramserve.stores.registry import STORES
from gramserve.text.vocabulary import END, MARKERS, UNKNOWN

_NEGLIGIBLE = 1e-9


class Shard(NamedTuple):
    number: int
    shards: int
    build: str
    """A digest of all the shards, which is the whole model's version."""


class Ngrams(Opened):
    kind = NGRAMS
    by_node = False
    """Whether a state holds a node of the trie, and not words."""

    def _open(self, metadata: dict[str, Any]) -> None:
        self._check_known("store", STORES)
        self.sizes: list[int] = [size.__index__() for size in metadata["ngrams_by_order"]]
        self.order = len(self.sizes)
        self.has_probs = "probs" in metadata["values"]
        self.has_counts = "counts" in metadata["values"]
        self.has_end = bool(metadata["has_end"])
        self.pairs = abs(int(metadata.get("pairs", 0)))
        """All that an association model counted. 0 for any other model."""
        self.bounded = not (metadata["process"] or self.pairs)
        self.end_id = END if self.has_end else UNKNOWN
        self.tokens = WITH_PROBS if self.has_probs else abs(float(metadata["tokens"]))
        self.shard = Shard(**metadata["shard"]) if "shard" in metadata else None
        if not (len(MARKERS) <= self.sizes[0] <= self.vocabulary.size and self.order <= MAX_ORDER):
            raise ValueError
        if min(self.sizes) < 0 or not (self.has_probs or self.has_counts):
            raise ValueError
        self._open_ngrams(metadata)
        self.size_array = np.array(self.sizes, np.int64)
        self.version_number = int(self.version, 16) >> 1
        self.state_dtype = np.dtype((np.void, 4 * state_words(self.order, self.by_node)))
        rate = self.describe()["false_positive_rate"]
        # Where an extension may be found by mistake, no context is sure to have none.
        self.trims_states = self.has_probs and rate < _NEGLIGIBLE

    @abstractmethod
    def _open_ngrams(self, metadata: dict[str, Any]) -> None:
        """Get ready to look n-grams up, and set `version`."""

    @abstractmethod
    def scores(
        self, stream: Stream, contexts: Ints, ends: Ints, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        """Do as `score_stream` does. With `only`, the other positions' answers may be anything."""

    @abstractmethod
    def counts(self, stream: Stream, gaps: Ints) -> Ints:
        """Give the count of each item of the stream."""
