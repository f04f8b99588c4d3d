"""The JSON form of the requests and answers that `frames` has in binary."""

import base64
import functools
import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gramserve_client.protocol import frames
from gramserve_client.protocol.errors import QueryError, damaged_state, stale_state
from gramserve_client.protocol.items import PIECE_IDS, PIECES
from gramserve_client.protocol.queries import States
from gramserve_client.protocol.specs import RECORD, TEXT, AnyQuery, Column, Shape


def pack_request(
    query: AnyQuery, part: frames.Request, options: Mapping[str, Any], has_pieces: bool
) -> bytes:
    """Write the items of `part`, and some options. With `has_pieces`, an item may be a list."""
    spans = itertools.pairwise(part.offsets.tolist())
    read = _as_tokens if has_pieces else functools.partial(str, encoding="utf-8")
    try:
        items = [read(part.payload[start:end]) for start, end in spans]
    except ValueError:
        remedy = "Use binary=True." if query.has_frames else "Convert the text."
        raise QueryError(
            f"`{query.name}` goes as JSON, which carries only UTF-8. {remedy}"
        ) from None
    return json.dumps({query.items: items, **options}, ensure_ascii=False).encode()


def _as_tokens(item: bytes | memoryview) -> str | list[str] | list[int]:
    """Undo the flattening of an item for a subword model."""
    if item[:1] == PIECE_IDS:
        return list(map(int, bytes(item[1:]).split()))
    return str(item[1:], "utf-8").split(" ") if item[:1] == PIECES else str(item, "utf-8")


def unpack_answer(query: AnyQuery, content: bytes) -> dict[str, Any]:
    """Read an answer's fields, with its numbers as arrays."""
    answer = json.loads(content)
    given = (each for each in query.columns if not each.is_optional or each.name in answer)
    return {each.name: _as_arrays(each, answer[each.name]) for each in given}


def _as_arrays(column: Column, values: list[Any]) -> Any:
    if column.dtype in (TEXT, RECORD) or column.shape is Shape.MAP:
        return values
    if column.shape in (Shape.LIST, Shape.DETAILS):
        return [np.array(row, column.dtype) for row in values]
    return np.array(values, column.dtype)


def pack_states(states: States) -> list[str]:
    """Write each state in base64."""
    return [base64.b64encode(state).decode() for state in states.tolist()]


def unpack_states(written: list[str | None], start: States) -> States:
    """Read states from base64. None stands for `start`, a state of the model that they are for."""
    states = []
    for item, text in enumerate(written):
        try:
            state = start.tobytes() if text is None else base64.b64decode(text, validate=True)
        except ValueError:
            state = b""
        if not state or len(state) % 8:
            raise damaged_state(item)
        if len(state) != start.itemsize:
            raise stale_state(item)
        states.append(state)
    return np.frombuffer(b"".join(states), start.dtype)
