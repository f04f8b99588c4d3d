"""A subword tokenizer, and how its pieces are written as a model's words."""

import functools
import itertools
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import xxhash

from gramserve.arrays import Array, Bytes, Flags, Ints
from gramserve.container import signatures
from gramserve.errors import InputError, ModelFileError, item_error, quoted
from gramserve.runtime.forking import between_forks, lazy_property
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import BLANKS
from gramserve.text import HUGGING_FACE, SENTENCEPIECE
from gramserve.text.batch import Text
from gramserve.text.subwords.libraries import Cut, Library, open_library
from gramserve.text.subwords.unknown import alphabet_of, unknown_texts
from gramserve.text.vocabulary import MARKERS, UNKNOWN
from gramserve_client.protocol.items import PIECE_IDS, PIECES

_NEMO_OFFSET = 100
_LARGEST_FILE = 1 << 28
_BLANK = re.compile(b"[%b]" % BLANKS)
_ID = re.compile(rb"[0-9]{1,9}")
_SPACE = ord(" ")
_IN_A_FOLDER = "tokenizer.json", "target.spm", "*.model"
"""Where `save_pretrained` puts a tokenizer. Marian has two, and its decoder writes the target's."""
_MARKERS_AS_TEXT = {marker: b"<0x3C>" + marker[1:] for marker in MARKERS[1:]}
"""The words for raw text that a tokenizer leaves whole and that is spelled as <s> or </s> is."""
_EITHER = "Name a SentencePiece .model file or a Hugging Face tokenizer.json."


@dataclass(frozen=True)
class Subwords:
    kind: str
    source: bytes = field(repr=False)
    """The tokenizer's file. It is parsed when text is first cut."""
    nemo: bool = False
    """Whether the piece with id i is the word `chr(i + 100)`, as in NeMo's models."""

    @classmethod
    def of_file(cls, name: str | os.PathLike[str]) -> Self:
        path = _file_in(Path(name)) if os.path.isdir(name) else Path(name)  # noqa: PTH112
        try:
            with path.open("rb") as file:
                source = file.read(_LARGEST_FILE + 1)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--tokenizer is {quoted(os.fspath(name), 200)}, which is not whitespace or "
                f"basic, and cannot be read ({getattr(error, 'strerror', error)}). {_EITHER}"
            ) from None
        if what := signatures.identify(source, signatures.TEXT):
            raise InputError(f"{path} is {what}")
        if not 0 < len(source) <= _LARGEST_FILE:
            raise InputError(
                f"{path} is too {'large' if source else 'small'} to be a tokenizer. {_EITHER}"
            )
        if source.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            kind, source = HUGGING_FACE, _as_utf8(source)
        else:
            kind = SENTENCEPIECE
        try:
            _library(kind, source)
        except ValueError as error:
            raise InputError(
                f"{path} is not a whole tokenizer ({quoted(str(error), 100)}). {_EITHER}"
            ) from None
        return cls(kind, source)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.source, self.nemo)

    @lazy_property
    def digest(self) -> str:
        return xxhash.xxh3_64_hexdigest(self.source)

    @lazy_property
    def library(self) -> Library:
        try:
            return _library(self.kind, self.source)
        except ValueError as error:
            raise ModelFileError(
                f"The model's tokenizer does not load ({quoted(str(error), 100)}). Upgrade the "
                "package that reads it, or build the model again."
            ) from None

    @lazy_property
    def alphabet(self) -> Flags:
        return alphabet_of(self.library.pieces)

    @lazy_property
    def words(self) -> list[bytes]:
        """Each piece as a model's word, by the tokenizer's id."""
        pieces = self.library.pieces
        if self.nemo:
            points = range(_NEMO_OFFSET, _NEMO_OFFSET + len(pieces))
            return [chr(point).encode(errors="surrogatepass") for point in points]
        return (
            list(map(_as_word, pieces))
            if _BLANK.search(b"".join(pieces)) or not all(pieces)
            else pieces
        )

    @lazy_property
    def listing(self) -> Text:
        """The word of each piece, as a `Text` with one item for each of the tokenizer's ids."""
        return Text.of_bytes(self.words)

    @lazy_property
    def _id_of_piece(self) -> dict[bytes, int]:
        return {_as_word(piece): each for each, piece in enumerate(self.library.pieces)}

    @lazy_property
    def _marker_lookalikes(self) -> list[tuple[int, bytes]]:
        """The id of each piece that is spelled as a sentence marker, and its word in raw text."""
        found = ((each, _MARKERS_AS_TEXT.get(word)) for each, word in enumerate(self.words))
        return [(each, word) for each, word in found if word]

    def piece_of(self, word: bytes) -> bytes:
        """Give the piece that a model's word stands for."""
        if self.nemo and len(character := word.decode(errors="ignore")) == 1:
            pieces, each = self.library.pieces, ord(character) - _NEMO_OFFSET
            return _as_word(pieces[each]) if 0 <= each < len(pieces) else word
        return word

    def cut(self, items: list[bytes], *, spell_unknown: bool = True) -> tuple[Cut, list[bytes]]:
        """Cut items into pieces. Return their ids, and the words among them that are no pieces.

        The ids of those words go on from the ids of the pieces. Raw text loses its line end, and
        never gives a sentence marker. Without `spell_unknown`, what the tokenizer lacks in raw text
        keeps the tokenizer's id for that.
        """
        library, others = self.library, list[bytes]()
        given = {
            index: item for index, item in enumerate(items) if item.startswith((PIECES, PIECE_IDS))
        }
        raw = [b"" if item.isspace() else item.rstrip(b"\r\n") for item in items]
        for index in given:
            raw[index] = b""
        with between_forks:
            cut = library.cut(raw)
        if spell_unknown and not self.nemo and library.unknown_id is not None:
            others = self._spell_unknown(raw, cut)
        for piece, word in self._marker_lookalikes:
            if (is_lookalike := cut.ids == piece).any():
                cut.ids[is_lookalike] = len(self.words) + len(others)
                others.append(word)
        if given:
            rows: list[Any] = [
                cut.ids[start:end] for start, end in itertools.pairwise(cut.offsets.tolist())
            ]
            for index, item in given.items():
                tokens = _BLANK.sub(b" ", item[1:]).split(b" ")
                read = self._given_ids if item.startswith(PIECE_IDS) else self._given_pieces
                rows[index] = np.array(read(list(filter(None, tokens)), index, others), np.int32)
            cut = Cut.of(rows)
        return cut, others

    def _spell_unknown(self, raw: list[bytes], cut: Cut) -> list[bytes]:
        """Give each unknown piece of `cut` an id of its own, and return their words."""
        places = np.flatnonzero(cut.ids == self.library.unknown_id)
        if len(places) == 0:
            return []
        owners, counts = np.unique(
            cut.offsets.searchsorted(places, "right") - 1, return_counts=True
        )
        items = [raw[owner] for owner in owners.tolist()]
        texts = unknown_texts(self.library, self.alphabet, items, counts.tolist())
        cut.ids[places] = len(self.words) + np.arange(len(places))
        return [_MARKERS_AS_TEXT.get(text) or _as_word(text) for text in texts]

    def _given_ids(self, tokens: list[bytes], index: int, _: list[bytes]) -> list[int]:
        ids = [int(token) if _ID.fullmatch(token) else len(self.words) for token in tokens]
        if max(ids, default=0) >= len(self.words):
            problem = f"has an id out of range. The tokenizer's are 0 to {len(self.words) - 1}."
            raise item_error(index, problem, "invalid_ids")
        return ids

    def _given_pieces(self, tokens: list[bytes], _: int, others: list[bytes]) -> list[int]:
        """Return the ids of given pieces. Markers and unknown pieces are added to `others`."""
        ids = []
        for token in tokens:
            each = None if token in MARKERS[1:] else self._id_of_piece.get(token)
            if each is None:
                each = len(self.words) + len(others)
                others.append(MARKERS[UNKNOWN] if self.nemo and token not in MARKERS else token)
            ids.append(each)
        return ids

    def spelled(self, items: list[bytes]) -> Text:
        """Write each item as a model's words, with a space after each."""
        (ids, offsets), others = self.cut(items)
        listing, more = self.listing, Text.of_bytes(others)
        size = listing.offsets[-1]
        spellings = (
            np.concatenate([listing.data[:size], more.data]) if others else listing.data.copy()
        )
        starts = np.concatenate([listing.offsets, size + more.offsets[1:]])
        ends = np.concatenate([[0], (starts[ids + 1] - starts[ids] + 1).cumsum()])
        data = np.empty(ends[-1], np.uint8)
        _spell(ids, spellings, starts, data)
        return Text.of(data.data, ends[offsets])


@functools.lru_cache(maxsize=4)
def _library(kind: str, source: bytes) -> Library:
    """Open a tokenizer, and keep it, since a cluster's worker gets the same one with every task."""
    with between_forks:
        return open_library(kind, source)


def _file_in(folder: Path) -> Path:
    """Find the tokenizer in a folder that transformers' `save_pretrained` wrote."""
    for pattern in _IN_A_FOLDER:
        if len(found := list(folder.glob(pattern))) == 1:
            return found[0]
    raise InputError(
        f"The folder {folder} holds no tokenizer.json, no target.spm, and not just one "
        f"SentencePiece .model file. {_EITHER}"
    )


def _as_utf8(source: bytes) -> bytes:
    is_utf16 = source.startswith((b"\xff\xfe", b"\xfe\xff"))
    return source.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").encode()


def _as_word(piece: bytes) -> bytes:
    """Write a piece as a word: a blank becomes a byte such as <0x20>, and an empty piece <unk>."""
    return _BLANK.sub(lambda blank: b"<0x%02X>" % blank[0][0], piece) or MARKERS[UNKNOWN]


@kernel
def _spell(ids: Array, spellings: Bytes, starts: Ints, out: Bytes) -> None:
    """Fill `out` with `spellings[starts[id]:starts[id + 1]]` and a space, for each of `ids`."""
    written = 0
    for each in ids:
        for position in range(starts[each], starts[each + 1]):
            out[written] = spellings[position]
            written += 1
        out[written] = _SPACE
        written += 1
