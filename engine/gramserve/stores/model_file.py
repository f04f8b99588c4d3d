"""What the metadata and sections of a model file mean. See docs/file-format.md.

Queries read files through these classes, and so do the builds and exports that start from a model.
Everything large is a view of the map.
"""

import contextlib
import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, frozen
from gramserve.container.reader import Container, padded
from gramserve.errors import ModelFileError, quoted
from gramserve.stores import MAX_ORDER, STORES, load_store
from gramserve.text import SUBWORD_KINDS
from gramserve.text.encoder import Encoder
from gramserve.text.tokenizer import FULL_NAMES, Tokenizer
from gramserve.text.vocabulary import MARKERS, SLACK, Vocabulary

NGRAMS, CLASSIFIER, ONLINE, INDEX, SEGMENT = "ngrams", "classifier", "online", "index", "segment"
"""The `kind` in a file's metadata."""
WORD_SECTIONS = [f"vocabulary.{field}" for field in Vocabulary._fields]
CHARACTER_SECTION = "vocabulary.characters"
TOKENIZER_SECTION = "vocabulary.tokenizer"
"""Only a subword model has it."""
VOCABULARY_SECTIONS = (*WORD_SECTIONS, CHARACTER_SECTION, TOKENIZER_SECTION)

_MAX_COUNT = (1 << 63) - 1
_OTHER_KINDS = {
    ONLINE: "a saved online model. Make a model file of it in Python, with "
    "`gramserve.OnlineCharModel.load(path).compile(output)`.",
    CLASSIFIER: "a classifier, which lists no n-grams. Name a model that `gramserve build` made.",
    **dict.fromkeys((INDEX, SEGMENT), "one file of a corpus index. Name the index's folder."),
}


class Shard(NamedTuple):
    number: int
    shards: int
    build: str
    """A digest of all the shards, which is the whole model's version."""


@dataclass(frozen=True, kw_only=True)
class NgramSummary:
    """What a scorer must know of an n-gram model, wherever its n-grams are."""

    sizes: list[int]
    """How many n-grams there are of each order."""
    has_probs: bool = True
    has_counts: bool = False
    total_count: float = 0.0
    """The tokens of the corpus, for Stupid Backoff."""
    has_end: bool = True
    """False if the model has no </s>, which is then scored as an unknown word."""
    bounded: bool = True
    """Whether sentences have markers round them."""

    @property
    def order(self) -> int:
        return len(self.sizes)


class ModelFile:
    """What every kind of model file starts with: its metadata, tokenizer and vocabulary."""

    def __init__(self, container: Container, kind: str) -> None:
        self.container, self.name, self.metadata = container, container.name, container.metadata
        with self.reading_metadata():
            found = self.metadata["kind"]
            if found != kind and found in _OTHER_KINDS:
                raise ModelFileError(f"{self.name} is {_OTHER_KINDS[found]}")
            self.check_known("kind", [kind])
            self.vocabulary = self._open_vocabulary()
            self.encoder = self._open_encoder()

    @contextlib.contextmanager
    def reading_metadata(self) -> Iterator[None]:
        """Take any error that a missing or mistyped field can cause as a corrupt file."""
        try:
            yield
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError):
            raise self.container.corrupt("its metadata does not describe a model") from None

    def check_known(self, field: str, known: Collection[str]) -> None:
        if (value := self.metadata[field]) not in known:
            raise ModelFileError(
                f"{self.name} uses the {field} {quoted(value)}, which is newer than this release. "
                "Upgrade gramserve."
            )

    def _open_vocabulary(self) -> Vocabulary:
        memory = self.container.memory
        spans = (self.container.sections[name] for name in WORD_SECTIONS)
        vocabulary = Vocabulary(*(memory[start : start + size + SLACK] for start, size, _ in spans))
        if vocabulary.size < len(MARKERS):
            raise ValueError
        return vocabulary

    def _open_encoder(self) -> Encoder:
        metadata = self.metadata
        self.check_known("tokenizer", FULL_NAMES)
        characters = self.container.array(CHARACTER_SECTION, np.int64)
        has_source = metadata["tokenizer"].startswith(SUBWORD_KINDS)
        source = self.container.array(TOKENIZER_SECTION, np.uint8).tobytes() if has_source else b""
        tokenizer = Tokenizer.of_full_name(
            metadata["tokenizer"], bool(metadata["lowercase"]), characters, source
        )
        vocabulary_id = f"{int(metadata['vocabulary_id'], 16) % (1 << 64):016x}"
        return Encoder(tokenizer, self.vocabulary, vocabulary_id)

    def describe(self) -> dict[str, Any]:
        """Give the part of `gramserve info` that every kind has."""
        parts, size = Counter[str](), len(self.container.memory)
        for name, section in sorted(self.container.sections.items(), key=lambda item: item[1]):
            kind = " ".join(word for word in name.split(".") if not word.isdigit())
            parts["vocabulary" if name in VOCABULARY_SECTIONS else kind] += padded(section.size)
        return {
            "kind": self.metadata["kind"],
            "bytes": size,
            "vocabulary_bytes": parts["vocabulary"],
            "vocabulary_size": self.encoder.vocabulary.size,
            "vocabulary_id": self.encoder.vocabulary_id,
            "version": self.container.checksum,
            **self.encoder.tokenizer.describe(),
            "bytes_by_part": {**parts, "header and directory": size - parts.total()},
        }

    def write_head(self, out: BinaryIO) -> None:
        """Write a file of the metadata and the vocabulary, which is all that a gateway holds."""
        from gramserve.container.writer import write_container

        names = filter(self.container.sections.__contains__, VOCABULARY_SECTIONS)
        sections = {name: self.container.array(name, np.uint8) for name in names}
        write_container(out, self.metadata, dict(sections))


class NgramHead(ModelFile):
    """The head of an n-gram model's file: all but its store."""

    def __init__(self, container: Container) -> None:
        super().__init__(container, NGRAMS)
        with self.reading_metadata():
            self.check_known("store", STORES)
            self.pairs = min(abs(int(self.metadata.get("pairs", 0))), _MAX_COUNT)
            """All that an association model counted. 0 for any other model."""
            self.shard = Shard(**self.metadata["shard"]) if "shard" in self.metadata else None
            self.summary = self._summarize()

    def _summarize(self) -> NgramSummary:
        metadata = self.metadata
        sizes = [size.__index__() for size in metadata["ngrams_by_order"]]
        has_probs, has_counts = "probs" in metadata["values"], "counts" in metadata["values"]
        if not len(MARKERS) <= sizes[0] <= self.encoder.vocabulary.size or len(sizes) > MAX_ORDER:
            raise ValueError
        if min(sizes) < 0 or not (has_probs or has_counts):
            raise ValueError
        return NgramSummary(
            sizes=sizes,
            has_probs=has_probs,
            has_counts=has_counts,
            total_count=0.0 if has_probs else abs(float(metadata["tokens"])),
            has_end=bool(metadata["has_end"]),
            bounded=not (metadata["process"] or self.pairs),
        )


class NgramFile(NgramHead):
    """An n-gram model's file with its store open. It may be one shard of a model."""

    def __init__(self, container: Container) -> None:
        super().__init__(container)
        with self.reading_metadata():
            self.store = load_store(self.metadata["store"])
            layout = self.store.open(container, self.metadata["parameters"], self.summary.sizes)
            self.memory: Bytes = container.memory
            self.layout: Array = frozen(layout)
            self.has_next = bool(self.store.links and not (self.shard or self.pairs))
            """Whether the words that follow a context can be listed."""
            self.is_whole_trie = bool(self.has_next and self.store.follow_suffixes)
            """Whether each n-gram's suffix and children can be reached from its node."""
            self.describe()  # which reads the rest of the metadata

    def adjacent(self) -> Ints | None:
        """An association model's ascending keys of the pairs that were neighbours, if known."""
        if "adjacent" not in self.container.sections:
            return None
        return self.container.array("adjacent", np.int64)

    def describe(self) -> dict[str, Any]:
        metadata, sizes = self.metadata, self.summary.sizes
        parameters, settings = metadata["parameters"], dict(metadata["settings"])
        positives, negatives = (
            list(map(float, parameters.get(f"false_{kind}_rates", [0] * len(sizes))))
            for kind in ("positive", "negative")
        )
        rounding = parameters.get("rounding")
        if bits := settings.get("quantize"):
            binning = f", counts in {settings['binning']} bins" if "binning" in settings else ""
            rounding = f"{bits} bits{binning}"
        return {
            "store": metadata["store"],
            "settings": settings,
            "exact": not (rounding or any(positives) or any(negatives)),
            "false_positive_rate": max(positives),
            "false_positive_rates_by_order": positives,
            "false_negative_rate": float(np.dot(negatives, sizes)) / sum(sizes),
            "quantization": rounding,
            "order": len(sizes),
            "ngrams": sum(sizes),
            "ngrams_by_order": list(sizes),
            "bytes_per_ngram": round(len(self.memory) / sum(sizes), 3),
            "values": list(metadata["values"]),
            "estimator": metadata["estimator"],
            "smoothing_parameter": _optional(metadata["smoothing_parameter"], float),
            "alphabet_size": _optional(metadata["alphabet_size"], operator.index),
            "process": bool(metadata["process"]),
            "normalised": self.summary.has_probs,
            "tokens": metadata["tokens"],
            "prune": _optional(metadata["prune"], lambda counts: list(map(operator.index, counts))),
            "state_bytes": state_bytes(len(sizes), by_node=self.is_whole_trie),
            "has_next": self.has_next,
            **({"pairs": self.pairs} if self.pairs else {}),
            **({"fit": dict(parameters["fit"])} if "fit" in parameters else {}),
            **({"shard": self.shard._asdict()} if self.shard else {}),
            **super().describe(),
        }


def _optional(value: Any, convert: Callable[[Any], Any]) -> Any:
    return None if value is None else convert(value)


def state_bytes(order: int, *, by_node: bool) -> int:
    """A state has 8 bytes of its own, and then a node or 4 bytes per word, in multiples of 8."""
    return 8 + (8 if by_node else 8 * (order // 2))
