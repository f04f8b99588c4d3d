"""The two forms of a batch: text and word ids. Each is one flat array cut into items by offsets."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from gramserve.arrays import Bytes, Ids, Ints
from gramserve.errors import QueryError, item_error, quoted
from gramserve.succinct.intrinsics import BLANKS, VECTOR_BYTES

Item: TypeAlias = str | bytes | Sequence[str] | Sequence[bytes]

MARKER_BYTES = {b"<unk>": b"\xfd", b"<s>": b"\xfe", b"</s>": b"\xff"}
"""How the markers are written in an item for a character model."""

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
    def of_items(cls, items: Iterable[Item], *, by_character: bool = False) -> Self:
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
            encoded = [_encode_item(item, index, by_character) for index, item in enumerate(items)]
        if len(encoded) == 1:  # the commonest call of all, and this takes half the time
            offsets = np.zeros(2, np.int64)
            offsets[1] = len(encoded[0])
        else:
            ends = itertools.accumulate(map(len, encoded), initial=0)
            offsets = np.fromiter(ends, np.int64, len(encoded) + 1)
        encoded.append(_SLACK)
        return cls(np.frombuffer(b"".join(encoded), np.uint8), offsets)

    @classmethod
    def _of_plain_lines(cls, items: list[Any]) -> Self | None:
        """Encode all at once, if the items are strings and none holds a line feed."""
        try:
            text = cls.of_lines("\n".join([*items, ""]).encode())
        except (TypeError, UnicodeEncodeError):
            return None
        return text if len(text) == len(items) else None


def _encode_item(item: Any, index: int, by_character: bool) -> bytes:
    try:
        if isinstance(item, str | bytes):
            return item.encode() if isinstance(item, str) else item
        if not isinstance(item, Sequence | np.ndarray):
            raise TypeError
        if by_character:
            tokens = (token if isinstance(token, bytes) else str.encode(token) for token in item)
            return b"".join(MARKER_BYTES.get(token, token) for token in tokens)
        if len(item) == 0:
            return b""
        joined = b" ".join(item) if isinstance(item[0], bytes) else " ".join(item).encode()
    except TypeError:
        raise item_error(index, "is not a string or a list of strings.") from None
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
    return joined
