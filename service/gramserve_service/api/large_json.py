"""Reading and writing large JSON in parts.

pydantic and orjson keep the GIL until they return, which for a whole batch would stop the event
loop for tens of milliseconds. A part takes them about a tenth of one.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, TypeAdapter

from gramserve_service.api.json_shape import PART_BYTES, json_shape

_MOST_ARRAYS = 3
"""In any request."""
_ENTRIES_AT_ONCE = 2048
_OPEN, _COMMA, _CLOSE = b"[,]"


class Outline(NamedTuple):
    """What `json_shape` finds of a document."""

    depth: int
    second_level_commas: int
    other_commas: int
    cuts: list[int]
    """Empty unless the document is worth cutting up, and may be a request."""


def outline_of(body: bytes) -> Outline:
    cuts = np.empty(len(body) // PART_BYTES + 2 * _MOST_ARRAYS, np.int64)
    depth, second_level, other, found = json_shape(np.frombuffer(body, np.uint8), cuts)
    is_of_use = len(body) > PART_BYTES and found <= len(cuts)
    return Outline(depth, second_level, other, cuts[:found].tolist() if is_of_use else [])


def parse(schema: type[BaseModel], body: bytes, cuts: list[int]) -> dict[str, Any]:
    """Give the fields that a request sets, or raise pydantic's error for the whole of it."""
    if cuts:
        try:
            return _parse_in_parts(schema, body, cuts)
        except ValueError:
            pass
    parsed = schema.model_validate_json(body)
    return {name: getattr(parsed, name) for name in parsed.model_fields_set}


def _parse_in_parts(schema: type[BaseModel], body: bytes, cuts: list[int]) -> dict[str, Any]:
    """Parse the body with a number in place of each array's contents, and then those.

    Raise `ValueError` at anything unusual.
    """
    arrays: list[list[int]] = []
    rest, copied = [], 0
    for place, cut in enumerate(cuts):
        if body[cut] == _OPEN:
            rest.append(b'%b"%d"' % (body[copied : cut + 1], len(arrays)))
            first = place
        elif body[cut] == _CLOSE and len(rest) > len(arrays):
            arrays.append(cuts[first : place + 1])
            copied = cut
        elif body[cut] != _COMMA:
            raise ValueError
    fields = parse(schema, b"".join([*rest, body[copied:]]), [])
    names = [name for name, value in fields.items() if isinstance(value, list)]
    if len(names) != len(arrays):
        raise ValueError
    for name in names:
        own, read = arrays[int(fields[name].pop())], _reader_of(schema, name).validate_json
        for start, end in itertools.pairwise(own):
            part = read(b"[%b]" % body[start + 1 : end])
            if not part and len(own) > 2:  # there is a comma too many
                raise ValueError
            fields[name] += part
    return fields


@functools.cache
def _reader_of(schema: type[BaseModel], field: str) -> TypeAdapter[list[Any]]:
    declared: Any = schema.model_fields[field].rebuild_annotation()
    return TypeAdapter(declared, config=ConfigDict(strict=True, cache_strings=False))


def dump(fields: dict[str, Any], items: int) -> bytes:
    """Write an answer about so many items, and a line feed."""
    write = functools.partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY)
    if items <= _ENTRIES_AT_ONCE:
        return write(fields) + b"\n"
    parts: list[bytes] = []
    for name, value in fields.items():
        parts += b"," if parts else b"{", write(name), b":"
        if isinstance(value, str):
            parts.append(write(value))
            continue
        for start in range(0, items, _ENTRIES_AT_ONCE):
            parts += b"," if start else b"[", write(value[start : start + _ENTRIES_AT_ONCE])[1:-1]
        parts.append(b"]")
    return b"".join([*parts, b"}\n"])
