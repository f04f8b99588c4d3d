"""Opening a KenLM binary: finding its parts, checking their sizes, and describing it."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from gramserve.arrays import Array, Bytes, frozen
from gramserve.container.reader import map_file
from gramserve.stores.kenlm import probing, trie
from gramserve.stores.kenlm.damage import deeper_faults, plain_faults
from gramserve.stores.kenlm.header import Cursor, corrupt, read_header
from gramserve.stores.kenlm.reading_once import Findings, Note
from gramserve.stores.kenlm.vocabulary import KenlmVocabulary, take_spellings
from gramserve.stores.kenlm.word_hashes import take_word_hashes
from gramserve.stores.model_file import NGRAMS, state_bytes
from gramserve.text.tokenizer import Tokenizer

_SCORER_MAGIC = b"EIRT"
"""How the decoder's own data starts in a .scorer file of DeepSpeech or Coqui STT."""
_SAMPLES, _SAMPLE_BYTES = 1024, 1 << 14


class KenlmFile:
    """A mapped file of any of the six types. Its `layout` takes the file's own word ids."""

    def __init__(self, source: Path | int, name: str, verify: bool = True) -> None:
        """With `verify`, refuse a file that is plainly damaged."""
        self._source = source.absolute() if isinstance(source, Path) else source
        self.name = name
        self.memory: Bytes = np.frombuffer(map_file(source, name), np.uint8)
        note, cursor = Note(source), Cursor(self.memory, name)
        self.header = header = read_header(cursor)
        hashes_start = cursor.offset
        hashes = take_word_hashes(cursor, header)
        self.vocabulary_id = xxhash.xxh3_64_hexdigest(
            self.memory[hashes_start : cursor.offset].data
        )
        self._settings: dict[str, Any] = {}
        self.layout = frozen(self._take_ngrams(cursor))
        spellings = take_spellings(cursor, hashes.size) if header.has_words else None
        self.vocabulary = KenlmVocabulary(name, hashes, spellings)
        if rest := len(self.memory) - cursor.offset:
            if self.memory[cursor.offset :][: len(_SCORER_MAGIC)].tobytes() != _SCORER_MAGIC:
                raise cursor.corrupt(f"it is {rest:,} bytes longer than its header says")
            cursor.take("scorer's own data", rest)
        self.bytes_by_part, self.part_starts = cursor.bytes_by_part, cursor.starts
        found = note.read()
        if found is None or (verify and not found.is_checked):
            if verify:
                self._refuse(plain_faults(self))
            note.write(found := Findings(self._digest([self.memory]), verify))
        self.version = found.version

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker maps the file for itself."""
        return KenlmFile, (self._source, self.name, False)

    @property
    def order(self) -> int:
        return len(self.header.counts)

    def _take_ngrams(self, cursor: Cursor) -> Array:
        if self.header.is_probing:
            self._settings["probing_multiplier"] = float(f"{self.header.multiplier:.7g}")
            return probing.open_layout(cursor, self.header)
        layout, value_bits, pointer_bits = trie.open_trie(cursor, self.header)
        if value_bits:
            self._settings["prob_bits"], self._settings["backoff_bits"] = value_bits
        if pointer_bits is not None:
            self._settings["pointer_bits"] = pointer_bits
        return layout

    def verify(self) -> None:
        """Make every check that there is, whatever has been found before."""
        self._refuse(itertools.chain(plain_faults(self), deeper_faults(self)))

    def _refuse(self, faults: Iterator[str]) -> None:
        for fault in faults:
            raise corrupt(self.name, fault)

    def sampled_version(self) -> str:
        """Give the version in a pickle of release 0.2, which is of samples of a large file."""
        step = max(len(self.memory) // _SAMPLES, _SAMPLE_BYTES)
        starts = range(0, len(self.memory), step)
        return self._digest(self.memory[start : start + _SAMPLE_BYTES] for start in starts)

    def _digest(self, pieces: Iterable[Bytes]) -> str:
        digest = xxhash.xxh3_64(f"{len(self.memory)} {self.vocabulary_id}".encode())
        for piece in pieces:
            digest.update(piece.data)
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        """Give what `gramserve info` shows: the fields of any n-gram model, and the type."""
        counts, parts, size = self.header.counts, self.bytes_by_part, len(self.memory)
        rounding = None
        if "prob_bits" in self._settings:
            rounding = "{prob_bits}-bit probabilities, {backoff_bits}-bit backoffs"
            rounding = rounding.format(**self._settings)
        # A probing table takes an absent n-gram for one that it holds if their 64-bit keys agree.
        rates = [0.0] + [count / 2**64 if self.header.is_probing else 0.0 for count in counts[1:]]
        return {
            "store": f"KenLM {self.header.type}",
            "kenlm_type": self.header.type,
            "settings": dict(self._settings),
            "exact": not (rounding or any(rates)),
            "false_positive_rate": max(rates),
            "false_positive_rates_by_order": rates,
            "false_negative_rate": 0.0,
            "quantization": rounding,
            "order": self.order,
            "ngrams": sum(counts),
            "ngrams_by_order": list(counts),
            "bytes_per_ngram": round(size / sum(counts), 3),
            "values": ["probs"],
            "estimator": "arpa",
            **dict.fromkeys(("smoothing_parameter", "alphabet_size", "tokens", "prune")),
            "process": False,
            "normalised": True,
            "state_bytes": state_bytes(self.order, by_node=False),
            "has_words": self.header.has_words,
            "has_next": self.header.has_words,
            "kind": NGRAMS,
            "bytes": size,
            "vocabulary_bytes": parts["word hashes"] + parts.get("words", 0),
            "vocabulary_size": self.vocabulary.size,
            "vocabulary_id": self.vocabulary_id,
            "version": self.version,
            **Tokenizer.create("whitespace", False).describe(),
            "bytes_by_part": dict(parts),
        }
