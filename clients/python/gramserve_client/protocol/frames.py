"""The binary frames of docs/wire-format.md, in both directions. The server uses this module too."""

import itertools
import struct
from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gramserve_client.protocol.queries import (
    BOS,
    DISTRIBUTION,
    EOS,
    LOGPROB,
    MATCH,
    OVERLAP,
    QUERIES,
    SPAN_FIELDS,
)
from gramserve_client.protocol.queries import DETAILS as _DETAILS
from gramserve_client.protocol.specs import STATE, TEXT, AnyQuery, Column, Shape

VERSION = 1
CONTENT_TYPE = "application/octet-stream"

IDS, RAW, NUMBERS = 1, 16, 64
"""The flags that say how a request is laid out."""
NO_BOS, NO_EOS, DETAILS, COUNTS = (each.flag for each in (BOS, EOS, _DETAILS, *MATCH.options))
"""The flags that are options."""


def _pattern(column: Column) -> str:
    """A column's dtype in a frame, with a place for the `width` of the frame's header."""
    if column.dtype == STATE:
        return "V{width}"
    return f"({{width}},){column.dtype}" if column.shape is Shape.ROW else column.dtype


ANSWERS = {
    name: {each.name: _pattern(each) for each in query.columns if each.shape is not Shape.DETAILS}
    for name, query in QUERIES.items()
    if query.has_frames
}
"""The arrays of each query's answer that have an entry for each item, in order."""
DETAIL_ARRAYS = {
    each.name: each.dtype
    for each in LOGPROB.columns
    if each.shape is Shape.DETAILS and each.dtype != TEXT
}

_HEADER = struct.Struct("<4sHHIIQQ")
_ONE_ITEM = struct.Struct(f"{_HEADER.format}II")
"""A request's header and two offsets."""
_ONE_LOGPROB = struct.Struct(f"{_HEADER.format}dqqd")
_LOGPROB_ARRAYS = [
    (np.dtype(dtype), _HEADER.size + 8 * i) for i, dtype in enumerate(ANSWERS["logprob"].values())
]
_REQUEST, _ANSWER = b"GSLQ", b"GSLA"
_MOST_STATE_BYTES = 1024
_FLAG_OPTIONS = {
    each.flag: each.name for query in QUERIES.values() for each in query.options if each.flag
}
_OPTION_FLAGS = sum(_FLAG_OPTIONS)
_KNOWN_FLAGS = IDS | RAW | NUMBERS | _OPTION_FLAGS
_MOST_NUMBERS = 64


class FrameError(ValueError):
    """The bytes are not a frame."""


class Request(NamedTuple):
    """Item i is `payload[offsets[i]:offsets[i + 1]]`, counted in bytes or, with `IDS`, in ids."""

    flags: int
    offsets: NDArray[np.int64]
    payload: bytes | memoryview
    vocabulary_id: int = 0
    states: NDArray[np.void] | None = None
    """One for each item."""
    numbers: tuple[int, ...] = ()
    """The values of the query's first options that are whole numbers."""


def with_options(query: AnyQuery, request: Request, options: Mapping[str, Any]) -> Request:
    """Write a query's checked options into a request's flags and numbers."""
    flags, numbers, is_given = request.flags, [], False
    for each in query.options:
        value = options.get(each.name, each.default)
        flags |= each.flag if value != each.default else 0
        if type(each.default) is int:
            numbers.append(value)
            is_given |= value != each.default
    return request._replace(flags=flags, numbers=tuple(numbers) if is_given else ())


def options_of(query: AnyQuery, request: Request) -> dict[str, Any]:
    """Read the options that a request gives. Raise `FrameError` if the query does not take one."""
    options: dict[str, Any] = {}
    flags = request.flags & _OPTION_FLAGS
    if not flags and not request.numbers and (request.states is None or query.takes_states):
        return options
    numbers = list(request.numbers)
    for each in query.options:
        if flags & each.flag:
            options[each.name], flags = not each.default, flags ^ each.flag
        elif numbers and type(each.default) is int:
            options[each.name] = numbers.pop(0)
            if not each.least <= options[each.name] <= each.most:
                raise FrameError(f"{each.name} must be from {each.least} to {each.most:,}.")
    unwanted = [name for flag, name in _FLAG_OPTIONS.items() if flags & flag]
    unwanted += ["states"] * (request.states is not None and not query.takes_states)
    unwanted += ["so many numbers"] * bool(numbers)
    if unwanted:
        names = " or ".join(sorted(unwanted))
        raise FrameError(f"{query.name} does not take {names}. Send zeros there.")
    return options


def _aligned(size: int) -> int:
    return (size + 7) & ~7


def pack_request(request: Request) -> bytes:
    flags, offsets, payload, vocabulary_id, states, numbers = request
    items, width = len(offsets) - 1, 0 if states is None else states.itemsize
    flags |= NUMBERS if numbers else 0
    header = _HEADER.pack(_REQUEST, VERSION, flags, items, width, offsets[-1], vocabulary_id)
    if numbers:
        header += struct.pack(f"<Q{len(numbers)}q", len(numbers), *numbers)
    padding, held = bytes(4 * (len(offsets) % 2)), b"" if states is None else states.tobytes()
    return b"".join((header, offsets.astype("<u4").data, padding, held, payload))


def _unpack_header(frame: bytes, expected: bytes) -> tuple[int, int, int, int, int]:
    if len(frame) < _HEADER.size or not frame.startswith(expected):
        raise FrameError(
            f"A frame starts with a {_HEADER.size}-byte header, {expected.decode()}..."
        )
    _, version, flags, items, width, length, vocabulary_id = _HEADER.unpack_from(frame)
    if version != VERSION:
        raise FrameError(f"The frame has version {version}. Send version {VERSION}.")
    if flags & ~_KNOWN_FLAGS:
        raise FrameError("The frame sets flags that are not defined. Send zeros there.")
    return flags, items, width, length, vocabulary_id


def unpack_request(frame: bytes) -> Request:
    flags, items, width, length, vocabulary_id = _unpack_header(frame, _REQUEST)
    if width % 8 or width > _MOST_STATE_BYTES:
        raise FrameError(f"No state has {width} bytes. Send the width that came with the states.")
    numbers = _unpack_numbers(frame) if flags & NUMBERS else ()
    first = _HEADER.size + (8 + 8 * len(numbers) if numbers else 0)
    held = first + _aligned(4 * (items + 1))
    start = held + items * width
    size = start + length * (4 if flags & IDS else 1)
    if len(frame) != size:
        raise FrameError(f"The header describes {size} bytes, but the frame has {len(frame)}.")
    offsets = np.frombuffer(frame, "<u4", items + 1, first).astype(np.int64)
    falls = items > 1 and np.count_nonzero(offsets[1:] < offsets[:-1])
    if offsets.item(0) != 0 or offsets.item(items) != length or falls:
        raise FrameError("Offsets must start at 0, never fall, and end at the payload's length.")
    states = np.frombuffer(frame, f"V{width}", items, held) if width else None
    return Request(flags, offsets, memoryview(frame)[start:], vocabulary_id, states, numbers)


def _unpack_numbers(frame: bytes) -> tuple[int, ...]:
    start = _HEADER.size + 8
    count = int.from_bytes(frame[_HEADER.size : start], "little")
    if not 1 <= count <= _MOST_NUMBERS or len(frame) < start + 8 * count:
        raise FrameError(f"With NUMBERS, from 1 to {_MOST_NUMBERS} must follow their count.")
    return struct.unpack_from(f"<{count}q", frame, start)


def pack_answer(query: str, fields: Mapping[str, Any], vocabulary_id: int) -> bytes:
    """Pack a query's result, whose fields are named as in the JSON answer."""
    arrays = [fields[name] for name in ANSWERS[query]]
    flags, items, tokens, spelling = 0, len(arrays[0]), 0, b""
    last = arrays[-1]  # states and rows come last
    width = last.shape[1] if last.ndim == 2 else last.itemsize if last.dtype.kind == "V" else 0
    if "ids" in fields:
        flags, tokens = IDS, len(fields["ids"])
        arrays.append(fields["ids"])
    elif "tokens" in fields:
        flags, tokens = DETAILS, int(fields["token_counts"].sum())
        if "spans" in fields:
            arrays += _pack_spans(fields["spans"])
        else:
            arrays += [np.concatenate(fields[name]) for name in DETAIL_ARRAYS if items]
        lines = ("" if token == "\n" else token for own in fields["tokens"] for token in own)
        spelling = "\n".join([*lines, ""]).encode()
    parts: list[Any] = [_HEADER.pack(_ANSWER, VERSION, flags, items, width, tokens, vocabulary_id)]
    for array in arrays:
        parts.append(array)
        if array.itemsize < 8:
            parts.append(bytes(-array.nbytes % 8))
    return b"".join([*parts, spelling])


def unpack_answer(query: str, frame: bytes) -> dict[str, Any]:
    """The inverse of `pack_answer`. Ids, or scores by id, come with `vocabulary_id`."""
    flags, items, width, tokens, vocabulary_id = _unpack_header(frame, _ANSWER)
    at = _HEADER.size

    def take(pattern: str, length: int) -> NDArray[Any]:
        nonlocal at
        dtype, start = np.dtype(pattern.format(width=width)), at
        if not 0 <= length * dtype.itemsize <= len(frame) - start:
            raise FrameError("The frame is shorter than its header says.")
        at += _aligned(length * dtype.itemsize)
        return np.frombuffer(frame, dtype, length, start).copy()

    fields: dict[str, Any] = {name: take(each, items) for name, each in ANSWERS[query].items()}
    if flags & IDS:
        fields["ids"] = take("<u4", tokens)
    if flags & IDS or query == DISTRIBUTION.name:
        fields["vocabulary_id"] = f"{vocabulary_id:016x}"
    elif flags & DETAILS:
        if query == OVERLAP.name:
            counts = take("<i8", items)
            rows = take(f"({len(SPAN_FIELDS)},)<i8", int(counts.sum())).tolist()
            spans = [dict(zip(SPAN_FIELDS, row, strict=True)) for row in rows]
            fields["spans"] = _divided(spans, counts)
        else:
            for name, dtype in DETAIL_ARRAYS.items():
                fields[name] = _divided(take(dtype, tokens), fields["token_counts"])
        spelled = [line or "\n" for line in frame[at:].decode().split("\n")]
        fields["tokens"] = _divided(spelled, fields["token_counts"])
    return fields


def _pack_spans(spans: list[list[dict[str, int]]]) -> list[NDArray[np.int64]]:
    """Give how many each item has, and then the fields of them all."""
    numbers = [span[name] for own in spans for span in own for name in SPAN_FIELDS]
    return [np.array(list(map(len, spans)), "<i8"), np.array(numbers, "<i8")]


def _divided(values: Any, counts: NDArray[np.int64]) -> list[Any]:
    """Cut the values of all the items into each one's."""
    return [values[start:end] for start, end in itertools.pairwise([0, *counts.cumsum().tolist()])]


def unpack_match(frame: bytes, shape: tuple[int, int]) -> NDArray[np.int32]:
    """Give the rows of a shard's answer without copying them, if they have the expected shape."""
    if _unpack_header(frame, _ANSWER)[1:3] != shape or len(frame) != _HEADER.size + 4 * prod(shape):
        raise FrameError("The frame is not the answer that was expected.")
    return np.ndarray(shape, "<i4", frame, _HEADER.size)


# The same frames for a single text, where making arrays would take longer than scoring it.


def pack_one_item(flags: int, text: bytes) -> bytes:
    return _ONE_ITEM.pack(_REQUEST, VERSION, flags, 1, 0, len(text), 0, 0, len(text)) + text


def unpack_one_item(frame: bytes) -> tuple[int, bytes] | None:
    """Give the flags and text of a frame that `pack_one_item` could have made."""
    flags, text = int.from_bytes(frame[6:8], "little"), frame[_ONE_ITEM.size :]
    return (flags, text) if frame == pack_one_item(flags, text) else None


def pack_one_logprob(
    log10_prob: float, tokens: int, unknown: int, perplexity: float, vocabulary_id: int
) -> bytes:
    return _ONE_LOGPROB.pack(
        _ANSWER, VERSION, 0, 1, 0, 0, vocabulary_id, log10_prob, tokens, unknown, perplexity
    )


def unpack_one_logprob(frame: bytes) -> list[NDArray[Any]]:
    """Give the arrays of `ANSWERS["logprob"]`, from an answer about one item."""
    if _unpack_header(frame, _ANSWER)[:2] != (0, 1) or len(frame) != _ONE_LOGPROB.size:
        raise FrameError("The frame is not an answer about one sentence.")
    own = bytearray(frame)
    return [np.frombuffer(own, dtype, 1, offset) for dtype, offset in _LOGPROB_ARRAYS]
