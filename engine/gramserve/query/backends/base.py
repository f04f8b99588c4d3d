"""What every open model file has, whatever its kind: a vocabulary and a tokenizer."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection
from typing import Any, BinaryIO, ClassVar

import numpy as np

from gramserve.container.header import padded
from gramserve.container.reader import Container
from gramserve.container.writer import write_container
from gramserve.errors import ModelFileError, quoted
from gramserve.text.tokenizer import CHARACTERS, TOKENIZERS, Tokenizer
from gramserve.text.vocabulary import MARKERS, SLACK, Vocabulary

NGRAMS, CLASSIFIER, ONLINE = "ngrams", "classifier", "online"
"""The `kind` in a file's metadata."""
WORD_SECTIONS = [f"vocabulary.{field}" for field in Vocabulary._fields]
CHARACTER_SECTION = "vocabulary.characters"
VOCABULARY_SECTIONS = (*WORD_SECTIONS, CHARACTER_SECTION)

_OTHER_KINDS = {
    ONLINE: "a saved online model. Make a model file of it in Python, with "
    "`gramserve.OnlineCharModel.load(path).compile(output)`.",
    CLASSIFIER: "a classifier, which lists no n-grams. Name a model that `gramserve build` made.",
}


class Opened(ABC):
    kind: ClassVar[str]
    version: str

    def __init__(self, file: Container) -> None:
        self._file, self.name = file, file.name
        try:
            if file.metadata["kind"] != self.kind and file.metadata["kind"] in _OTHER_KINDS:
                raise ModelFileError(f"{self.name} is {_OTHER_KINDS[file.metadata['kind']]}")
            self._check_known("kind", [self.kind])
            self._open_vocabulary(file.metadata)
            self._open(file.metadata)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError):
            raise file.corrupt("its metadata does not describe a model") from None

    def _check_known(self, field: str, known: Collection[str]) -> None:
        if (value := self._file.metadata[field]) not in known:
            raise ModelFileError(
                f"{self.name} uses the {field} {quoted(value)}, which is newer than this release. "
                "Upgrade gramserve."
            )

    def _open_vocabulary(self, metadata: dict[str, Any]) -> None:
        file = self._file
        self._check_known("tokenizer", (*TOKENIZERS, CHARACTERS))
        self.vocabulary_id = f"{int(metadata['vocabulary_id'], 16) % (1 << 64):016x}"
        characters = file.array(CHARACTER_SECTION, np.int64)
        self.tokenizer = Tokenizer(metadata["tokenizer"], bool(metadata["lowercase"]), characters)
        spans = (file.sections[name] for name in WORD_SECTIONS)
        self.vocabulary = Vocabulary(
            *(file.memory[at : at + size + SLACK] for at, size, _ in spans)
        )
        if self.vocabulary.size < len(MARKERS):
            raise ValueError

    @abstractmethod
    def _open(self, metadata: dict[str, Any]) -> None:
        """Get ready to answer, and set `version`."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give what `gramserve info` shows."""

    def _describe_file(self) -> dict[str, Any]:
        """Sections of a kind are added up over the orders, tiers or labels."""
        parts, size = Counter[str](), len(self._file.memory)
        for name, section in sorted(self._file.sections.items(), key=lambda item: item[1]):
            kind = " ".join(word for word in name.split(".") if not word.isdigit())
            parts["vocabulary" if name in VOCABULARY_SECTIONS else kind] += padded(section.size)
        return {
            "kind": self.kind,
            "bytes": size,
            "vocabulary_bytes": parts["vocabulary"],
            "vocabulary_size": self.vocabulary.size,
            "vocabulary_id": self.vocabulary_id,
            "version": self.version,
            "unit": "char" if self.tokenizer.by_character else "word",
            "tokenizer": self.tokenizer.name,
            "lowercase": self.tokenizer.lowercase,
            "bytes_by_part": {**parts, "header and directory": size - parts.total()},
        }

    def write_head(self, out: BinaryIO) -> None:
        """Write a file of the metadata and the vocabulary, which is all that a gateway holds."""
        sections = {name: self._file.array(name, np.uint8) for name in VOCABULARY_SECTIONS}
        write_container(out, self._file.metadata, dict(sections))
