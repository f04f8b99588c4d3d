"""The items of a query, flattened so that any range of them can be sent."""

import re
from typing import Any

import numpy as np

from gramserve_client.protocol import frames
from gramserve_client.protocol.errors import QueryError
from gramserve_client.protocol.items import WORD, Batch, are_states, as_list, as_phrases, item_bytes

_BLOCK = 512
"""Items encoded at a time. Their memory is used again, which halves the time of a long list."""


class UnitNeededError(Exception):
    """A list of tokens cannot be flattened until the model's unit is known."""


def flatten(items: Any, unit: str | None = WORD) -> frames.Request:
    """`unit` says how a list of tokens is joined. None raises `UnitNeededError`."""
    if hasattr(items, "vocabulary_id"):
        return _flatten_ids(items)
    items, flags = as_list(items), 0
    lengths, blocks = [0], []
    for first in range(0, len(items), _BLOCK):
        block = items[first : first + _BLOCK]
        if (joined := _joined_ascii(block)) is not None:
            lengths += map(len, block)
            blocks.append(joined)
            continue
        try:
            pieces = list(map(str.encode, block))
        except (TypeError, UnicodeEncodeError):
            if unit is None and not all(isinstance(item, str | bytes) for item in block):
                raise UnitNeededError from None
            pieces = [item_bytes(item, i, unit or WORD) for i, item in enumerate(block, first)]
            flags = frames.RAW
        lengths += map(len, pieces)
        blocks.append(b"".join(pieces))
    return frames.Request(flags, np.fromiter(lengths, np.int64).cumsum(), b"".join(blocks))


def _joined_ascii(items: list[Any]) -> bytes | None:
    """Strings of ASCII have as many bytes as characters, so need not be encoded one by one."""
    try:
        return "".join(items).encode() if all(map(str.isascii, items)) else None
    except TypeError:
        return None


def only_text(items: Any) -> tuple[int, bytes] | None:
    """Give the flags and the bytes of a list's only item, if that is bytes or a sound string."""
    if type(items) is not list or len(items) != 1:
        return None
    try:
        return (frames.RAW, items[0]) if type(items[0]) is bytes else (0, str.encode(items[0]))
    except (TypeError, UnicodeEncodeError):
        return None


def with_states(states: Any, words: Any, unit: str | None = WORD) -> frames.Request:
    """Flatten word ids, one for each state, or else items. A single state stands for all."""
    words = as_phrases(words, "0" * 16)  # the states name the model
    request, held = flatten(words, unit), np.array(states, ndmin=1)
    items = len(request.offsets) - 1
    if held.shape == (0,) and items == 0:
        return request
    if not are_states(held) or held.shape not in ((1,), (items,)):
        problem = (
            "Give a flat array of states from `begin` or `advance`: one, or one for each item."
        )
        raise QueryError(problem, "invalid_state")
    return request._replace(states=np.broadcast_to(held, items))


def _flatten_ids(batch: Batch) -> frames.Request:
    ids, offsets = np.asarray(batch.ids), np.asarray(batch.offsets)
    if (
        (ids.ndim, offsets.ndim) != (1, 1)
        or (ids.dtype.kind not in "iu" and len(ids))
        or offsets.dtype.kind not in "iu"
        or offsets[:1].tolist() + offsets[-1:].tolist() != [0, len(ids)]
        or (offsets[1:] < offsets[:-1]).any()
        or (ids.dtype != np.uint32 and (ids.astype(np.uint32) != ids).any())
        or not re.fullmatch("[0-9a-f]{16}", str(batch.vocabulary_id))
    ):
        raise QueryError(
            "A batch needs flat 32-bit ids, offsets that rise from 0 to the number of ids, and the "
            "model's vocabulary_id.",
            "invalid_ids",
        )
    payload = np.ascontiguousarray(ids, "<u4").view(np.uint8).data
    return frames.Request(
        frames.IDS, offsets.astype(np.int64), payload, int(batch.vocabulary_id, 16)
    )


def cut(whole: frames.Request, start: int, most_items: int, most_bytes: int) -> frames.Request:
    """Return as many items from `start` on as fit, and at least one if there are any."""
    width = 4 if whole.flags & frames.IDS else 1
    offsets = whole.offsets[start : start + most_items + 1]
    first = int(offsets[0])
    offsets = offsets[: max(2, offsets.searchsorted(first + most_bytes // width, "right"))]
    payload = memoryview(whole.payload)[width * first : width * int(offsets[-1])]
    states = None if whole.states is None else whole.states[start : start + len(offsets) - 1]
    return whole._replace(offsets=offsets - first, payload=payload, states=states)
