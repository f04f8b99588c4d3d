"""The two forms of a batch: text and word ids. Each is one flat array cut into items by offsets."""

import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from gramserve.arrays import Bytes, Ids, Ints
from gramserve.errors import QueryError, item_error, quoted
from gramserve.succinct.intrinsics import BLANKS, VECTOR_BYTES

Item: TypeAlias = str | bytes | Sequence[str] | Sequence[bytes] | Sequence[int]

MARKER_BYTES = {b"<unk>": b"\xfd", b"<s>": b"\xfe", b"</s>": b"\xff"}
"""How the markers are written in an item for a character model."""
PIECES, PIECE_IDS = b"\xff", b"\xfe"
"""How an item for a subword model starts if it is no raw text, but pieces or the tokenizer's ids.

Those follow with spaces between them, the ids in decimal.
"""
WORD, CHARACTER, PIECE = "word", "char", "piece"
"""The units of models."""
NOT_AN_ITEM = "is not a string or a list of strings."

_MANY = 100
_SLACK = bytes(VECTOR_BYTES)


@dataclass(frozen=True, eq=False)
class Batch:
    """Items as word ids: item i is `ids[offsets[i]:offsets[i + 1]]`, with no sentence markers.

    `vocabulary_id` names the vocabulary that the ids belong to. Other models refuse the batch.
    """

    ids: Ids
    offsets: Ints
    vocabulary_id: str

    def __len__(self) -> int:
        return len(self.offsets) - 1


@dataclass(slots=True)
class Text:
    """Items as bytes. `data` is read-only and runs on past the last item, for wide loads."""

    data: Bytes
    offsets: Ints
    lines: bool = False
    """Whether a line feed at an item's end only ends it. That matters to a character model."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def item(self, index: int) -> bytes:
        return self.data[self.offsets[index] : self.offsets[index + 1]].tobytes()

    def items(self) -> list[bytes]:
        data = self.data.tobytes()
        return [data[start:end] for start, end in itertools.pairwise(self.offsets.tolist())]

    @classmethod
    def of_bytes(cls, items: list[bytes], *, lines: bool = False) -> Self:
        ends = itertools.accumulate(map(len, items), initial=0)
        data = np.frombuffer(b"".join([*items, _SLACK]), np.uint8)
        return cls(data, np.fromiter(ends, np.int64, len(items) + 1), lines)

    @classmethod
    def of(cls, data: bytes | memoryview, offsets: Ints, *, lines: bool = False) -> Self:
        return cls(np.frombuffer(b"".join((data, _SLACK)), np.uint8), offsets, lines)

    @classmethod
    def of_lines(cls, data: bytes) -> Self:
        """Make an item of each line. The last line needs no newline."""
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        unended = [len(data)] if data and not data.endswith(b"\n") else []
        return cls.of(data, np.concatenate([[0], ends, np.array(unended, np.int64)]), lines=True)

    @classmethod
    def of_items(cls, items: Iterable[Item], unit: str = WORD) -> Self:
        if not isinstance(items, list):
            if isinstance(items, str | bytes):
                raise QueryError("Expected a list of items but got one string. Write [text].")
            if not isinstance(items, Iterable) or isinstance(items, Mapping | set | frozenset):
                raise QueryError(f"Expected a list of items but got {type(items).__name__}.")
            items = list(items)
        if len(items) > _MANY and (joined := cls._of_plain_lines(items)):
            return joined
        try:
            encoded = list(map(str.encode, items))  # type: ignore[arg-type]
        except (TypeError, UnicodeEncodeError):
            if set(map(type, items)) == {bytes}:
                return cls.of_bytes(items)  # type: ignore[arg-type]
            encoded = [_encode_item(item, index, unit) for index, item in enumerate(items)]
        if len(encoded) != 1:
            return cls.of_bytes(encoded)
        offsets = np.zeros(2, np.int64)  # the commonest call of all, and this takes half the time
        offsets[1] = len(encoded[0])
        return cls(np.frombuffer(encoded[0] + _SLACK, np.uint8), offsets)

    @classmethod
    def _of_plain_lines(cls, items: list[Any]) -> Self | None:
        """Encode all at once, if the items are strings and none holds a line feed."""
        try:
            text = cls.of_lines("\n".join([*items, ""]).encode())
        except (TypeError, UnicodeEncodeError):
            return None
        return text if len(text) == len(items) else None


def _encode_item(item: Any, index: int, unit: str) -> bytes:
    try:
        if isinstance(item, str | bytes):
            return item.encode() if isinstance(item, str) else item
        if not isinstance(item, Sequence | np.ndarray):
            raise TypeError
        if unit == CHARACTER:
            tokens = (token if isinstance(token, bytes) else str.encode(token) for token in item)
            return b"".join(MARKER_BYTES.get(token, token) for token in tokens)
        if len(item) == 0:
            return b""
        if unit == PIECE and isinstance(item[0], int | np.integer):
            return PIECE_IDS + b" ".join(b"%d" % operator.index(each) for each in item)
        joined = b" ".join(item) if isinstance(item[0], bytes) else " ".join(item).encode()
    except TypeError:
        raise item_error(index, NOT_AN_ITEM) from None
    except UnicodeEncodeError:
        raise item_error(
            index, "holds a lone surrogate, which is not text. Remove it, or pass bytes."
        ) from None
    if len(joined) - len(joined.translate(None, BLANKS)) != len(item) - 1 or not all(item):
        raise item_error(
            index,
            f"({quoted(joined)}) has a token that is empty or holds a space, tab or "
            "line break. Pass the item as one string to have it split.",
        )
    return PIECES + joined if unit == PIECE else joined
