"""Characters as tokens. Each code point is spelled as a word, so the rest is as for words.

The four blanks have names. In a query, three bytes that UTF-8 never uses stand for the markers.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import kernel
from gramserve.text.batch import MARKER_BYTES, Text
from gramserve.text.utf8 import decode_point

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
