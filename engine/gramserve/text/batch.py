"""A batch of items as text: one flat array of bytes, cut into items by offsets."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.succinct.intrinsics import VECTOR_BYTES
from gramserve_client.protocol.items import WORD, Item, as_list, item_bytes
from gramserve_client.protocol.items import Batch as Batch  # where pickles of release 0.2 have it

_MANY = 100
_AT_ONCE = 256
"""Strings that are joined together. One wide character slows them all, and other threads wait."""
_SLACK = bytes(VECTOR_BYTES)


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
        items = items if type(items) is list else as_list(items)
        if len(items) > _MANY and (joined := cls._of_plain_lines(items)):
            return joined
        try:
            encoded = list(map(str.encode, items))
        except (TypeError, UnicodeEncodeError):
            if set(map(type, items)) == {bytes}:
                return cls.of_bytes(items)
            encoded = [item_bytes(item, index, unit) for index, item in enumerate(items)]
        if len(encoded) != 1:
            return cls.of_bytes(encoded)
        offsets = np.zeros(2, np.int64)  # the commonest call of all, and this takes half the time
        offsets[1] = len(encoded[0])
        return cls(np.frombuffer(encoded[0] + _SLACK, np.uint8), offsets)

    @classmethod
    def _of_plain_lines(cls, items: list[Any]) -> Self | None:
        """Encode many at once, if the items are strings and none holds a line feed."""
        parts = (items[start : start + _AT_ONCE] for start in range(0, len(items), _AT_ONCE))
        try:
            text = cls.of_lines(b"".join(["\n".join([*part, ""]).encode() for part in parts]))
        except (TypeError, UnicodeEncodeError):
            return None
        return text if len(text) == len(items) else None
