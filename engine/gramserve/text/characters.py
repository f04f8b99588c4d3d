"""Characters as tokens. Each code point is spelled as a word, so the rest is as for words.

The four blanks have names. In a query, three bytes that UTF-8 never uses stand for the markers.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import as_int
from gramserve.text.batch import MARKER_BYTES, Text

CODE_POINTS = 0x110000
NAMES = {b" ": b"<sp>", b"\t": b"<tab>", b"\r": b"<cr>", b"\n": b"<lf>"}
UNNAMED = {name: blank for blank, name in NAMES.items()}

_LONGEST = 6
_SPACE, _LINE_FEED = b" \n"


def _spellings() -> Bytes:
    """For each byte, as a token: the length of its spelling and a space, and then those."""
    names = NAMES | {byte: marker for marker, byte in MARKER_BYTES.items()}
    rows = (names.get(bytes([byte]), bytes([byte])) + b" " for byte in range(256))
    return np.array([list(bytes([len(row)]) + row.ljust(_LONGEST)) for row in rows], np.uint8)


_SPELLINGS = _spellings()


def spell_out(text: Text) -> Text:
    data, offsets = np.empty(_LONGEST * len(text.data), np.uint8), np.zeros(len(text) + 1, np.int64)
    _spell_out(text.data, text.offsets, text.lines, data, offsets)
    return Text.of(data[: offsets[-1]].data, offsets)


@kernel
def _spell_out(data: Bytes, offsets: Ints, lines: bool, out: Bytes, ends: Ints) -> None:
    to = 0
    for item in range(len(offsets) - 1):
        at, end = offsets[item], offsets[item + 1]
        if lines and end > at and data[end - 1] == _LINE_FEED:
            end -= 1
        while at < end:
            length = decode_point(data, at, end)[1]
            if length == 1:
                for i in range(_LONGEST):
                    out[to + i] = _SPELLINGS[data[at], 1 + i]
                to += _SPELLINGS[data[at], 0]
            else:
                for i in range(length):
                    out[to + i] = data[at + i]
                out[to + length] = _SPACE
                to += length + 1
            at += length
        ends[item + 1] = to


NOT_UTF8 = -1


@inline
def decode_point(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Return the code point at an offset and its length. A stray byte is `NOT_UTF8`."""
    first = as_int(data[at])
    if first < 0x80:
        return first, 1
    length = 2 + (first >= 0xE0) + (first >= 0xF0)
    if first < 0xC2 or first > 0xF4 or at + length > end:
        return NOT_UTF8, 1
    point = first & (0x7F >> length)
    for follower in range(at + 1, at + length):
        if data[follower] & 0xC0 != 0x80:
            return NOT_UTF8, 1
        point = point << 6 | as_int(data[follower]) & 0x3F
    return (point, length) if point >= 0x80 else (NOT_UTF8, 1)


@inline
def encode_point(point: int, out: Bytes, at: int) -> int:
    if point < 0x80:
        out[at] = point
        return at + 1
    length = 2 + (point >= 0x800) + (point >= 0x10000)
    out[at] = (0xF00 >> length) | point >> 6 * (length - 1)
    for i in range(1, length):
        out[at + i] = 0x80 | (point >> 6 * (length - 1 - i)) & 0x3F
    return at + length
