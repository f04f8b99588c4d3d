"""A compiled model: which sections and metadata a model file holds, written and opened."""

from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from gramserve.arrays import Array, Bytes, frozen
from gramserve.container.atomic import replacing
from gramserve.container.header import padded
from gramserve.container.reader import Container
from gramserve.container.writer import Sections, container_size, write_container
from gramserve.errors import ModelFileError, quoted
from gramserve.estimation.marking import with_signed_zeros
from gramserve.estimation.quantising import quantised
from gramserve.scoring.scores import WITH_PROBS
from gramserve.scoring.states import state_words
from gramserve.stores.protocol import Store, StoreSettings
from gramserve.stores.registry import STORES
from gramserve.table.table import MAX_ORDER, Table, Value
from gramserve.text.tokenizer import CHARACTERS, TOKENIZERS, Tokenizer
from gramserve.text.vocabulary import BEGIN, END, MARKERS, SLACK, UNKNOWN, Vocabulary
from gramserve.workspace import Workspace

_VOCABULARY = [f"vocabulary.{field}" for field in Vocabulary._fields]
_KIND = "ngrams"
_NEGLIGIBLE = 1e-9
_CHARACTERS = "vocabulary.characters"
_VOCABULARY_SECTIONS = (*_VOCABULARY, _CHARACTERS)


@dataclass(frozen=True)
class Draft:
    """A model that is ready to be written."""

    metadata: dict[str, Any]
    sections: Sections

    @property
    def size(self) -> int:
        return container_size(self.metadata, self.sections)

    @property
    def vocabulary_size(self) -> int:
        """The bytes that the vocabulary takes."""
        return container_size({}, {name: self.sections[name] for name in _VOCABULARY_SECTIONS})

    def write(self, path: Path) -> None:
        with replacing(path) as file:
            write_container(file, self.metadata, self.sections)


def compile_table(
    work: Workspace,
    table: Table,
    tokenizer: Tokenizer,
    provenance: dict[str, Any],
    store: Store,
    settings: StoreSettings,
) -> Draft:
    """Quantise and store a table. `provenance` says how its values were made."""
    table = with_signed_zeros(work, table)
    if settings.quantize:
        table = quantised(work, table, settings.quantize, settings.binning)
    counts = table.levels[0].values[Value.COUNT].array if table.holds(Value.COUNT) else None
    literal_unknown = counts is not None and counts[UNKNOWN] != 0
    vocabulary = table.vocabulary.freeze(literal_unknown=literal_unknown)
    sections: Sections = {
        name: array[:-SLACK] for name, array in zip(_VOCABULARY, vocabulary, strict=True)
    }
    sections[_CHARACTERS] = tokenizer.characters
    identity = xxhash.xxh3_64(f"{tokenizer.name} {tokenizer.lowercase} ".encode())
    identity.update(vocabulary.text.data)
    sizes = None if counts is None else np.abs(counts).astype(np.float64)
    used = store.settings - (set() if settings.quantize and counts is not None else {"binning"})
    metadata = {
        **provenance,
        "kind": _KIND,
        "store": store.name,
        "settings": {k: v for k, v in asdict(settings).items() if k in used and v is not None},
        "ngrams_by_order": [len(level) for level in table.levels],
        "values": ["probs"] * table.holds(Value.PROB) + ["counts"] * table.holds(Value.COUNT),
        "tokens": None if sizes is None else int(sizes.sum() - sizes[BEGIN]),
        "has_end": table.has_end,
        "process": not table.bounded,
        "tokenizer": tokenizer.name,
        "lowercase": tokenizer.lowercase,
        "vocabulary_id": identity.hexdigest(),
        "parameters": store.build(work, table, settings, sections),
    }
    return Draft(metadata, sections)


class Compiled:
    """An open model file. Everything large is a view of the map."""

    def __init__(self, path: Path, name: str, *, verify: bool) -> None:
        self.name = name
        self._file = Container(path, name)
        if verify:
            self._file.verify()
        try:
            self._open(self._file.metadata)
            info = self.describe()
            # Where an extension may be found by mistake, no context is sure to have none.
            self.trims_states = self.has_probs and info["false_positive_rate"] < _NEGLIGIBLE
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError):
            raise self._file.corrupt("its metadata does not describe a model") from None

    def _open(self, metadata: dict[str, Any]) -> None:
        file = self._file
        if metadata["kind"] != _KIND:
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
        self.memory: Bytes = file.memory
        self.version = file.checksum
        self.store = STORES[metadata["store"]]
        self.sizes: list[int] = [size.__index__() for size in metadata["ngrams_by_order"]]
        self.order = len(self.sizes)
        self.has_probs = "probs" in metadata["values"]
        self.has_counts = "counts" in metadata["values"]
        self.has_end = bool(metadata["has_end"])
        self.bounded = not metadata["process"]
        self.end_id = END if self.has_end else UNKNOWN
        self.tokens = WITH_PROBS if self.has_probs else abs(float(metadata["tokens"]))
        self.size_array = np.array(self.sizes, np.int64)
        self.version_number = int(self.version, 16) >> 1
        self.by_node = self.store.follow_suffixes is not None
        self.state_dtype = np.dtype((np.void, 4 * state_words(self.order, self.by_node)))
        self.vocabulary_id = f"{int(metadata['vocabulary_id'], 16) % (1 << 64):016x}"
        characters = file.array(_CHARACTERS, np.int64)
        self.tokenizer = Tokenizer(metadata["tokenizer"], bool(metadata["lowercase"]), characters)
        self.walks = self.tokenizer.by_character and self.by_node and self.has_probs
        spans = (file.sections[name] for name in _VOCABULARY)
        self.vocabulary = Vocabulary(
            *(self.memory[at : at + size + SLACK] for at, size, _ in spans)
        )
        words = self.vocabulary.size
        if not (len(MARKERS) <= self.sizes[0] <= words and self.order <= MAX_ORDER):
            raise ValueError
        if min(self.sizes) < 0 or not (self.has_probs or self.has_counts):
            raise ValueError
        self.layout: Array = frozen(self.store.open(file, metadata["parameters"], self.sizes))

    def describe(self) -> dict[str, Any]:
        metadata, ngrams = self._file.metadata, sum(self.sizes)
        parameters, settings = metadata["parameters"], dict(metadata["settings"])
        positives, negatives = (
            list(map(float, parameters.get(f"false_{kind}_rates", [0] * self.order)))
            for kind in ("positive", "negative")
        )
        rounding = parameters.get("rounding")
        if bits := settings.get("quantize"):
            binning = f", counts in {settings['binning']} bins" if "binning" in settings else ""
            rounding = f"{bits} bits{binning}"
        parts = self._bytes_by_part()
        return {
            "store": self.store.name,
            "settings": settings,
            "exact": not (rounding or any(positives) or any(negatives)),
            "false_positive_rate": max(positives),
            "false_positive_rates_by_order": positives,
            "false_negative_rate": float(np.dot(negatives, self.sizes)) / ngrams,
            "quantization": rounding,
            "order": self.order,
            "ngrams": ngrams,
            "ngrams_by_order": list(self.sizes),
            "bytes": len(self.memory),
            "vocabulary_bytes": parts["vocabulary"],
            "bytes_per_ngram": round(len(self.memory) / ngrams, 3),
            "vocabulary_size": self.vocabulary.size,
            "vocabulary_id": self.vocabulary_id,
            "version": self.version,
            "values": list(metadata["values"]),
            "estimator": metadata["estimator"],
            "smoothing_parameter": metadata["smoothing_parameter"],
            "alphabet_size": metadata["alphabet_size"],
            "unit": "char" if self.tokenizer.by_character else "word",
            "process": not self.bounded,
            "normalised": self.has_probs,
            "tokens": metadata["tokens"],
            "tokenizer": self.tokenizer.name,
            "lowercase": self.tokenizer.lowercase,
            "prune": metadata["prune"],
            "state_bytes": self.state_dtype.itemsize,
            "has_next": self.by_node,
            "bytes_by_part": parts,
        }

    def _bytes_by_part(self) -> dict[str, int]:
        """Add up the sections of each kind over the orders and tiers."""
        parts = Counter[str]()
        for name, section in sorted(self._file.sections.items(), key=lambda item: item[1]):
            kind = " ".join(word for word in name.split(".") if not word.isdigit())
            parts["vocabulary" if name in _VOCABULARY_SECTIONS else kind] += padded(section.size)
        return {**parts, "header and directory": len(self.memory) - parts.total()}
