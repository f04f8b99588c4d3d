"""The two libraries of tokenizers, behind one interface. Each is an extra, imported when needed."""

import importlib
import itertools
import json
import uuid
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.errors import ModelFileError
from gramserve.text import HUGGING_FACE, SENTENCEPIECE

_PACKAGES = {SENTENCEPIECE: "sentencepiece", HUGGING_FACE: "tokenizers"}


class Cut(NamedTuple):
    """Item i has the pieces `ids[offsets[i]:offsets[i + 1]]`, by the tokenizer's own ids."""

    ids: Array
    offsets: Ints

    @classmethod
    def of(cls, rows: list[Any]) -> "Cut":
        ends = itertools.accumulate(map(len, rows), initial=0)
        ids = np.concatenate([np.zeros(0, np.int32), *rows], dtype=np.int32, casting="unsafe")
        return cls(ids, np.fromiter(ends, np.int64, len(rows) + 1))


class Library(ABC):
    pieces: list[bytes]
    """By id."""
    unknown_id: int | None = None
    """The id of the unknown piece, if each has a text of its own that `unknown_texts` gives."""

    @abstractmethod
    def cut(self, items: list[bytes]) -> Cut: ...

    @abstractmethod
    def join(self, pieces: list[str]) -> str:
        """Give the text of some pieces."""

    def unknown_texts(self, items: list[bytes]) -> list[list[bytes]]:
        """Give the text of each item's unknown pieces."""
        return [[] for _ in items]


def open_library(kind: str, source: bytes) -> Library:
    """Load a tokenizer from its file's bytes. Raise `ValueError` if it is not of that kind."""
    try:
        module = importlib.import_module(_PACKAGES[kind])
    except ImportError:
        raise ModelFileError(
            f"This tokenizer needs the package {_PACKAGES[kind]}. Install the extra: "
            f"gramserve[{_PACKAGES[kind]}]."
        ) from None
    try:
        return (_SentencePiece if kind == SENTENCEPIECE else _HuggingFace)(module, source)
    except Exception as error:  # tokenizers raises no narrower class
        raise ValueError(str(error).strip().partition("\n")[0]) from None


class _SentencePiece(Library):
    def __init__(self, module: Any, source: bytes) -> None:
        self._processor = module.SentencePieceProcessor(num_threads=1)
        self._processor.load_from_serialized_proto(source)
        every_id = list(range(self._processor.get_piece_size()))
        self.pieces = list(map(str.encode, self._processor.id_to_piece(every_id)))
        self.unknown_id = self._processor.unk_id()
        # Releases before 0.2.2 can only make an object of each id.
        self._id_type = "numpy" if hasattr(self._processor, "encode_as_numpy") else int

    def cut(self, items: list[bytes]) -> Cut:
        return Cut.of(self._encode(items, self._id_type))

    def join(self, pieces: list[str]) -> str:
        return str(self._processor.decode_pieces(pieces)) if pieces else ""

    def _encode(self, items: list[bytes], kind: Any) -> list[Any]:
        if len(items) <= 1:  # a batch starts a thread
            return [self._processor.encode(item, out_type=kind) for item in items]
        return list(self._processor.encode(items, out_type=kind))

    def unknown_texts(self, items: list[bytes]) -> list[list[bytes]]:
        rows = zip(self._encode(items, int), self._encode(items, str), strict=True)
        return [
            [
                piece if isinstance(piece, bytes) else piece.encode()
                for each, piece in zip(ids, pieces, strict=True)
                if each == self.unknown_id
            ]
            for ids, pieces in rows
        ]


class _HuggingFace(Library):
    """A Hugging Face `tokenizer.json`, with its padding, truncation and dropout turned off.

    Those are for training a network. A special token such as <s> is cut like any other text.
    """

    def __init__(self, module: Any, source: bytes) -> None:
        settings = json.loads(source) | {"padding": None, "truncation": None}
        if settings.get("model", {}).get("dropout"):
            settings["model"]["dropout"] = None
        hidden = _hide_special_unigrams(settings)
        tokenizer = module.Tokenizer.from_str(json.dumps(settings))
        self._decoder = tokenizer.decoder
        self._options = {"add_special_tokens": False}
        if hasattr(tokenizer, "compile"):  # from release 1.0, only what that gives can encode
            tokenizer = tokenizer.compile()
            self._options["encode_special_tokens"] = True
        else:
            tokenizer.encode_special_tokens = True
        self._encode = tokenizer.encode
        self._encode_batch = getattr(tokenizer, "encode_batch_fast", tokenizer.encode_batch)
        ids = tokenizer.get_vocab()
        self.pieces = [b""] * (max(ids.values()) + 1)
        for piece, each in ids.items():
            self.pieces[each] = hidden.get(piece, piece).encode()

    def cut(self, items: list[bytes]) -> Cut:
        texts = [item.decode(errors="replace") for item in items]
        try:
            if len(texts) <= 1:  # a batch starts threads, after which a server could not fork
                done = [self._encode(text, **self._options) for text in texts]
            else:
                done = self._encode_batch(texts, **self._options)
        except Exception as error:
            raise ModelFileError(f"The tokenizer fails on this text ({error}). Mend it.") from None
        return Cut.of([np.array(each.ids, np.int32) for each in done])

    def join(self, pieces: list[str]) -> str:
        if not (self._decoder and pieces):
            return " ".join(pieces)
        return str(self._decoder.decode(pieces))


def _hide_special_unigrams(settings: dict[str, Any]) -> dict[str, str]:
    """Rename a Unigram model's special tokens, so that no text matches them. Return the old names.

    Such a model lists them among its pieces with the best score, and would choose them in any text.
    """
    model = settings.get("model", {})
    if not isinstance(model.get("vocab"), list):  # other models map their pieces to ids
        return {}
    special = [token for token in settings.get("added_tokens", ()) if token.get("special")]
    names = {token["content"]: uuid.uuid4().hex for token in special if len(token["content"]) > 1}
    for token in special:
        token["content"] = names.get(token["content"], token["content"])
    model["vocab"] = [[names.get(piece, piece), score] for piece, score in model["vocab"]]
    return {new: old for old, new in names.items()}
