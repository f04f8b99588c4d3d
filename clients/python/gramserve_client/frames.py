"""The binary frames of docs/wire-format.md, in both directions. The server uses this module too."""

import itertools
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

VERSION = 1
CONTENT_TYPE = "application/octet-stream"

IDS, NO_BOS, NO_EOS, DETAILS, RAW, COUNTS = (1 << bit for bit in range(6))
"""The flags."""

MARKER_BYTES = {b"<unk>": b"\xfd", b"<s>": b"\xfe", b"</s>": b"\xff"}
"""How the markers are written in an item for a character model."""
PIECES, PIECE_IDS = b"\xff", b"\xfe"
"""How an item for a subword model starts if it is pieces, or the tokenizer's ids in decimal."""

_TOTALS = {"log10_probs": "<f8", "token_counts": "<i8", "oov_counts": "<i8", "perplexities": "<f8"}
ANSWERS: dict[str, dict[str, str]] = {
    "score": {"log10_probs": "<f8", "ngram_lengths": "u1", "oov": "?"},
    "count": {"counts": "<i8"},
    "logprob": _TOTALS,
    "perplexity": _TOTALS,
    "encode": {"token_counts": "<i8"},
    "advance": {"log10_probs": "<f8", "ngram_lengths": "u1", "states": "V{width}"},
    "distribution": {"rows": "({width},)<f4"},
    "match": {"rows": "({width},)<i4"},
}
"""The arrays of each query's answer that have an entry for each item, in order."""
DETAIL_ARRAYS = {"token_log10_probs": "<f8", "token_ngram_lengths": "u1", "token_oov": "?"}

_HEADER = struct.Struct("<4sHHIIQQ")
_ONE_ITEM = struct.Struct(f"{_HEADER.format}II")
"""A request's header and two offsets."""
_ONE_LOGPROB = struct.Struct(f"{_HEADER.format}dqqd")
_LOGPROB_ARRAYS = [
    (np.dtype(dtype), _HEADER.size + 8 * i) for i, dtype in enumerate(ANSWERS["logprob"].values())
]
_REQUEST, _ANSWER = b"GSLQ", b"GSLA"
_MOST_STATE_BYTES = 1024
_KNOWN_FLAGS = IDS | NO_BOS | NO_EOS | DETAILS | RAW | COUNTS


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


def _aligned(size: int) -> int:
    return (size + 7) & ~7


def pack_request(request: Request) -> bytes:
    flags, offsets, payload, vocabulary_id, states = request
    items, width = len(offsets) - 1, 0 if states is None else states.itemsize
    header = _HEADER.pack(_REQUEST, VERSION, flags, items, width, offsets[-1], vocabulary_id)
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
    held = _HEADER.size + _aligned(4 * (items + 1))
    start = held + items * width
    size = start + length * (4 if flags & IDS else 1)
    if len(frame) != size:
        raise FrameError(f"The header describes {size} bytes, but the frame has {len(frame)}.")
    offsets = np.frombuffer(frame, "<u4", items + 1, _HEADER.size).astype(np.int64)
    falls = items > 1 and np.count_nonzero(offsets[1:] < offsets[:-1])
    if offsets.item(0) != 0 or offsets.item(items) != length or falls:
        raise FrameError("Offsets must start at 0, never fall, and end at the payload's length.")
    states = np.frombuffer(frame, f"V{width}", items, held) if width else None
    return Request(flags, offsets, memoryview(frame)[start:], vocabulary_id, states)


def pack_answer(query: str, fields: Mapping[str, Any], vocabulary_id: int) -> bytes:
    """Pack a query's result, whose fields are named as in the JSON answer."""
    arrays = [fields[name] for name in ANSWERS[query]]
    flags, items, tokens, spelling = 0, len(arrays[0]), 0, b""
    width = (
        fields["states"].itemsize
        if "states" in fields
        else fields["rows"].shape[1]
        if "rows" in fields
        else 0
    )
    if "ids" in fields:
        flags, tokens = IDS, len(fields["ids"])
        arrays.append(fields["ids"])
    elif "tokens" in fields:
        flags, tokens = DETAILS, int(fields["token_counts"].sum())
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
    """The inverse of `pack_answer`. An answer with ids also gets `vocabulary_id`."""
    flags, items, width, tokens, vocabulary_id = _unpack_header(frame, _ANSWER)
    per_token = {"ids": "<u4"} if flags & IDS else DETAIL_ARRAYS if flags & DETAILS else {}
    fields: dict[str, Any] = {}
    at = _HEADER.size
    for arrays, length in ((ANSWERS[query], items), (per_token, tokens)):
        for name, pattern in arrays.items():
            dtype = np.dtype(pattern.format(width=width))
            if at + length * dtype.itemsize > len(frame):
                raise FrameError("The frame is shorter than its header says.")
            fields[name] = np.frombuffer(frame, dtype, length, at).copy()
            at += _aligned(fields[name].nbytes)
    if flags & IDS:
        fields["vocabulary_id"] = f"{vocabulary_id:016x}"
    elif flags & DETAILS:
        fields["tokens"] = [line or "\n" for line in frame[at:].decode().split("\n")]
        spans = list(itertools.pairwise([0, *np.cumsum(fields["token_counts"]).tolist()]))
        for name in ("tokens", *DETAIL_ARRAYS):
            fields[name] = [fields[name][start:end] for start, end in spans]
    return fields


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
