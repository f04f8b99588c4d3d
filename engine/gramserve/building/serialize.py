"""From a table to the sections and metadata of a model file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from gramserve.building.estimation.quantization import quantised
from gramserve.building.estimation.state_minimization import mark_extended_contexts
from gramserve.building.options import StoreSettings
from gramserve.building.stores.protocol import StoreBuilder
from gramserve.building.table.table import Table
from gramserve.building.workspace import Workspace
from gramserve.container.atomic import replacing, replacing_folder
from gramserve.container.shards import KIND, MANIFEST
from gramserve.container.writer import Sections, container_checksum, container_size, write_container
from gramserve.io.books import tagged_words
from gramserve.stores.model_file import (
    CHARACTER_SECTION,
    NGRAMS,
    TOKENIZER_SECTION,
    VOCABULARY_SECTIONS,
    WORD_SECTIONS,
    Shard,
)
from gramserve.stores.protocol import Value
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer
from gramserve.text.vocabulary import BEGIN, SLACK, UNKNOWN


@dataclass(frozen=True)
class SerializedModel:
    """A model that is ready to be written."""

    metadata: dict[str, Any]
    sections: Sections

    @property
    def size(self) -> int:
        return container_size(self.metadata, self.sections)

    @property
    def vocabulary_size(self) -> int:
        """The bytes that the vocabulary takes."""
        names = filter(self.sections.__contains__, VOCABULARY_SECTIONS)
        return container_size({}, {name: self.sections[name] for name in names})

    def write(self, path: Path) -> None:
        with replacing(path) as file:
            write_container(file, self.metadata, self.sections)


def serialize_vocabulary(
    words: Interner, tokenizer: Tokenizer, *, literal_unknown: bool
) -> tuple[dict[str, Any], Sections]:
    """Return the metadata and sections that every kind of model file starts with."""
    vocabulary = words.freeze(literal_unknown=literal_unknown)
    sections: Sections = {
        name: array[:-SLACK] for name, array in zip(WORD_SECTIONS, vocabulary, strict=True)
    }
    sections[CHARACTER_SECTION] = tokenizer.characters
    identity = xxhash.xxh3_64(f"{tokenizer.full_name} {tokenizer.lowercase} ".encode())
    identity.update(vocabulary.text.data)
    if tokenizer.subwords:
        sections[TOKENIZER_SECTION] = np.frombuffer(tokenizer.subwords.source, np.uint8)
        identity.update(tokenizer.subwords.source)
    splitting = {"tokenizer": tokenizer.full_name, "lowercase": tokenizer.lowercase}
    return {**splitting, "vocabulary_id": identity.hexdigest()}, sections


def as_stored(work: Workspace, table: Table, settings: StoreSettings) -> Table:
    """Return a copy with the values that the file is to hold."""
    table = mark_extended_contexts(work, table)
    if settings.quantize:
        return quantised(work, table, settings.quantize, settings.binning)
    return table


def serialize_table(
    work: Workspace,
    table: Table,
    tokenizer: Tokenizer,
    provenance: dict[str, Any],
    store: StoreBuilder,
    settings: StoreSettings,
) -> SerializedModel:
    """Store a table that `as_stored` gave. `provenance` says how its values were made."""
    counts = table.levels[0].values[Value.COUNT].array if table.holds(Value.COUNT) else None
    literal_unknown = counts is not None and counts[UNKNOWN] != 0
    head, sections = serialize_vocabulary(
        table.vocabulary, tokenizer, literal_unknown=literal_unknown
    )
    if table.adjacent is not None:
        sections["adjacent"] = table.adjacent
    sizes = None if counts is None else np.abs(counts).astype(np.float64)
    if sizes is not None and table.has_tags:
        sizes[tagged_words(table.vocabulary.listing())] = 0
    used = set(store.settings) - (
        set() if settings.quantize and counts is not None else {"binning"}
    )
    metadata = {
        **provenance,
        "kind": NGRAMS,
        "store": store.name,
        "settings": {k: v for k, v in vars(settings).items() if k in used and v is not None},
        "ngrams_by_order": [len(level) for level in table.levels],
        "values": ["probs"] * table.holds(Value.PROB) + ["counts"] * table.holds(Value.COUNT),
        "tokens": None if sizes is None else int(sizes.sum() - sizes[BEGIN]),
        "has_end": table.has_end,
        "process": not table.bounded,
        **({"has_tags": True} if table.has_tags else {}),
        **head,
        "parameters": store.build(work, table, settings, sections),
    }
    return SerializedModel(metadata, sections)


def write_shards(target: Path, models: Sequence[SerializedModel]) -> None:
    checksums = [container_checksum(model.metadata, model.sections) for model in models]
    build = xxhash.xxh3_64_hexdigest(" ".join(checksums).encode())
    names = [f"shard-{number}.gslm" for number in range(len(models))]
    with replacing_folder(target) as partial:
        for number, model in enumerate(models):
            model.metadata["shard"] = Shard(number, len(models), build)._asdict()
            model.write(partial / names[number])
        with replacing(partial / MANIFEST) as file:
            manifest = {"kind": KIND, "build": build, "shards": names}
            file.write(json.dumps(manifest, indent=2).encode() + b"\n")
