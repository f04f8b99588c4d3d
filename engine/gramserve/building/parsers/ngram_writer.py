"""Writing n-grams as the lines of an ARPA or count file."""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Ids, Ints, frozen
from gramserve.runtime.jit import inline, kernel
from gramserve.text.vocabulary import SLACK, Vocabulary

_TAB, _SPACE, _NEWLINE, _ZERO, _POINT, _MINUS, _E = b"\t \n0.-e"
_NUMBER_BYTES = 24
_FLOAT32_DIGITS = 9
_NO_FLOATS, _NO_COUNTS = frozen(np.zeros(0, np.float32)), frozen(np.zeros(0, np.int64))


def format_lines(
    vocabulary: Vocabulary,
    words: Ids,
    *,
    probs: Array = _NO_FLOATS,
    backoffs: Array = _NO_FLOATS,
    counts: Ints = _NO_COUNTS,
) -> Bytes:
    """Write a line for each row of `words`, with those of the values that are given."""
    starts = vocabulary.starts[:-SLACK].view(np.uint32)
    size = int(starts[words + 1].sum(dtype=np.int64) - starts[words].sum(dtype=np.int64))
    out = np.empty(size + 3 * _NUMBER_BYTES * len(words), np.uint8)
    values = frozen(probs), frozen(backoffs), frozen(counts)
    return out[: _format(vocabulary.text, starts, frozen(words), *values, out)]


@inline
def _write_whole(number: int, digits: int, out: Bytes, position: int) -> int:
    """Write a number that is not negative, padded with zeros to at least so many digits.

    It goes at a position of `out`. Return the position after it.
    """
    length, rest = 0, number
    while rest or length < digits:
        length += 1
        rest //= 10
    for place in range(length - 1, -1, -1):
        out[position + place] = _ZERO + number % 10
        number //= 10
    return position + length


@inline
def _write_float(value: float, out: Bytes, position: int) -> int:
    """Write a float32 with the fewest digits, from six up, that read back as the same.

    It goes at a position of `out`, after at most four tries. Return the position after it.
    """
    if value < 0:
        out[position] = _MINUS
        position += 1
    size = abs(np.float64(value))
    mantissa = places = 0
    if size:
        magnitude = math.floor(math.log10(size))
        for digits in range(6, _FLOAT32_DIGITS + 1):
            places = digits - 1 - magnitude
            mantissa = round(size * 10.0**places)
            if np.float32(mantissa / 10.0**places) == size:
                break
        while places > 0 and mantissa % 10 == 0:
            mantissa, places = mantissa // 10, places - 1
    if not 0 <= places <= 15:
        position = _write_whole(mantissa, 1, out, position)
        out[position] = _E
        position += 1
        if places > 0:
            out[position] = _MINUS
            position += 1
        return _write_whole(abs(places), 1, out, position)
    position = _write_whole(mantissa // 10**places, 1, out, position)
    out[position] = _POINT
    return _write_whole(mantissa % 10**places, places, out, position + 1) if places else position


@kernel
def _format(
    text: Bytes, starts: Ids, words: Ids, probs: Array, backoffs: Array, counts: Ints, out: Bytes
) -> int:
    """Write a line to `out` for each row of `words`, in one pass. Return the bytes written.

    `text` and `starts` are the vocabulary's arrays, and a row of `words` is an n-gram's ids. Each
    of `probs`, `backoffs` and `counts` has a value for each row, or is empty.
    """
    position = 0
    for row in range(len(words)):
        if len(probs):
            position = _write_float(probs[row], out, position) + 1
            out[position - 1] = _TAB
        for word in words[row]:
            for byte in text[starts[word] : starts[word + 1]]:
                out[position] = byte
                position += 1
            out[position - 1] = _SPACE
        out[position - 1] = _TAB
        if len(backoffs) and backoffs[row] != 0:
            position = _write_float(backoffs[row], out, position) + 1
        elif len(counts):
            position = _write_whole(counts[row], 1, out, position) + 1
        out[position - 1] = _NEWLINE
    return position
