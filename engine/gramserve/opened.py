"""What every open model has, whether its n-grams are in one file or in shards far away."""

from abc import ABC, abstractmethod
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.container.reader import Container
from gramserve.container.writer import write_container
from gramserve.errors import ModelFileError, quoted
from gramserve.scoring.scores import WITH_PROBS
from gramserve.scoring.states import state_words
from gramserve.scoring.stream import Stream
from gramserve.stores.registry import STORES
from gramserve.table.table import MAX_ORDER
from gramserve.text.tokenizer import CHARACTERS, TOKENIZERS, Tokenizer
from gramserve.text.vocabulary import END, MARKERS, SLACK, UNKNOWN, Vocabulary

NGRAMS = "ngrams"
"""The `kind` in the metadata of a model file."""
WORD_SECTIONS = [f"vocabulary.{field}" for field in Vocabulary._fields]
CHARACTER_SECTION = "vocabulary.characters"
VOCABULARY_SECTIONS = (*WORD_SECTIONS, CHARACTER_SECTION)

_NEGLIGIBLE = 1e-9


class Shard(NamedTuple):
    number: int
    shards: int
    build: str
    """A digest of all the shards, which is the whole model's version."""


class Opened(ABC):
    """The vocabulary and the facts of a file's metadata. A subclass knows where the n-grams are."""

    version: str
    by_node = False
    """Whether a state holds a node of the trie, and not words."""

    def __init__(self, file: Container) -> None:
        self._file, self.name = file, file.name
        try:
            self._check_kinds(file.metadata)
            self._open_head(file.metadata)
            self._open(file.metadata)
            self.size_array = np.array(self.sizes, np.int64)
            self.version_number = int(self.version, 16) >> 1
            self.state_dtype = np.dtype((np.void, 4 * state_words(self.order, self.by_node)))
            rate = self.describe()["false_positive_rate"]
            # Where an extension may be found by mistake, no context is sure to have none.
            self.trims_states = self.has_probs and rate < _NEGLIGIBLE
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError):
            raise file.corrupt("its metadata does not describe a model") from None

    def _check_kinds(self, metadata: dict[str, Any]) -> None:
        if metadata["kind"] != NGRAMS:
            raise ModelFileError(
                f"{self.name} is a saved online model. Make a model file of it in Python, with "
                "`gramserve.OnlineCharModel.load(path).compile(output)`."
            )
        for kind, known in (("store", STORES), ("tokenizer", (*TOKENIZERS, CHARACTERS))):
            if metadata[kind] not in known:
                raise ModelFileError(
                    f"{self.name} uses the {kind} {quoted(metadata[kind])}, which is newer than "
                    "this release. Upgrade gramserve."
                )

    def _open_head(self, metadata: dict[str, Any]) -> None:
        file = self._file
        self.sizes: list[int] = [size.__index__() for size in metadata["ngrams_by_order"]]
        self.order = len(self.sizes)
        self.has_probs = "probs" in metadata["values"]
        self.has_counts = "counts" in metadata["values"]
        self.has_end = bool(metadata["has_end"])
        self.bounded = not metadata["process"]
        self.end_id = END if self.has_end else UNKNOWN
        self.tokens = WITH_PROBS if self.has_probs else abs(float(metadata["tokens"]))
        self.shard = Shard(**metadata["shard"]) if "shard" in metadata else None
        self.vocabulary_id = f"{int(metadata['vocabulary_id'], 16) % (1 << 64):016x}"
        characters = file.array(CHARACTER_SECTION, np.int64)
        self.tokenizer = Tokenizer(metadata["tokenizer"], bool(metadata["lowercase"]), characters)
        spans = (file.sections[name] for name in WORD_SECTIONS)
        self.vocabulary = Vocabulary(
            *(file.memory[at : at + size + SLACK] for at, size, _ in spans)
        )
        if not (len(MARKERS) <= self.sizes[0] <= self.vocabulary.size and self.order <= MAX_ORDER):
            raise ValueError
        if min(self.sizes) < 0 or not (self.has_probs or self.has_counts):
            raise ValueError

    def write_head(self, out: BinaryIO) -> None:
        """Write a file of the metadata and the vocabulary, which is all that a gateway holds."""
        sections = {name: self._file.array(name, np.uint8) for name in VOCABULARY_SECTIONS}
        write_container(out, self._file.metadata, dict(sections))

    @abstractmethod
    def _open(self, metadata: dict[str, Any]) -> None:
        """Get ready to look n-grams up, and set `version`."""

    @abstractmethod
    def scores(
        self, stream: Stream, contexts: Ints, ends: Ints, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        """Do as `score_stream` does. With `only`, the other positions' answers may be anything."""

    @abstractmethod
    def counts(self, stream: Stream, gaps: Ints) -> Ints:
        """Give the count of each item of the stream."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give what `gramserve info` shows."""
