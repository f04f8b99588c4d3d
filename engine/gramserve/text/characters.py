"""Characters as tokens. Each code point is spelled as a word, so the rest is as for words.

The four blanks have names. In a query, three bytes that UTF-8 never uses stand for the markers.
The UTF-8 decoder and encoder that kernels use are here too.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import as_int
from gramserve.text.batch import Text
from gramserve_client.protocol.items import MARKER_BYTES

CODE_POINTS = 0x110000
NAMES = {b" ": b"<sp>", b"\t": b"<tab>", b"\r": b"<cr>", b"\n": b"<lf>"}
UNNAMED = {name: blank for blank, name in NAMES.items()}
NOT_UTF8 = -1
"""In place of a code point, for a byte that is no part of a valid sequence."""

_LONGEST = 6
"""The most bytes that a token and its space take."""
_FOLLOWER, _FOLLOWER_MASK = 0x80, 0xC0
"""Each byte of a UTF-8 sequence after the first has these top bits, and then the payload."""
_PAYLOAD_BITS, _PAYLOAD_MASK = 6, 0x3F
_SPACE, _LINE_FEED = b" \n"


def _spellings() -> Bytes:
    """Make a row for each byte: a length, and then that many bytes of its spelling and a space."""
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
    """Write each character of each item as a word and a space, in one pass.

    `data` and `offsets` are a `Text`'s arrays, and `out` and `ends` become the new one's. With
    `lines`, an item's last line feed is dropped.
    """
    written = 0
    for item in range(len(offsets) - 1):
        position, end = offsets[item], offsets[item + 1]
        if lines and end > position and data[end - 1] == _LINE_FEED:
            end -= 1
        while position < end:
            _, length = decode_point(data, position, end)
            if length == 1:
                for i in range(_LONGEST):
                    out[written + i] = _SPELLINGS[data[position], 1 + i]
                written += _SPELLINGS[data[position], 0]
            else:
                for i in range(length):
                    out[written + i] = data[position + i]
                out[written + length] = _SPACE
                written += length + 1
            position += length
        ends[item + 1] = written


@inline
def decode_point(data: Bytes, position: int, end: int) -> tuple[int, int]:
    """Return the code point at an offset and its length. A stray byte is `NOT_UTF8`."""
    first = as_int(data[position])
    if first < 0x80:
        return first, 1
    length = 2 if first < 0xE0 else 3 if first < 0xF0 else 4
    if first < 0xC2 or first > 0xF4 or position + length > end:
        return NOT_UTF8, 1
    point = first & (0x7F >> length)
    for follower in range(position + 1, position + length):
        if data[follower] & _FOLLOWER_MASK != _FOLLOWER:
            return NOT_UTF8, 1
        point = point << _PAYLOAD_BITS | as_int(data[follower]) & _PAYLOAD_MASK
    return (point, length) if point >= 0x80 else (NOT_UTF8, 1)


@inline
def encode_point(point: int, out: Bytes, position: int) -> int:
    """Write a code point as UTF-8 at a position of `out`, and return the position after it."""
    if point < 0x80:
        out[position] = point
        return position + 1
    length = 2 if point < 0x800 else 3 if point < 0x10000 else 4
    length_bits = 0xF00 >> length  # the first byte starts with as many ones as there are bytes
    out[position] = length_bits | point >> _PAYLOAD_BITS * (length - 1)
    for i in range(1, length):
        out[position + i] = _FOLLOWER | (point >> _PAYLOAD_BITS * (length - 1 - i)) & _PAYLOAD_MASK
    return position + length
