"""Reading and writing one UTF-8 code point, in a kernel."""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import as_int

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
