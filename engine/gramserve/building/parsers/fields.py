"""A block cut into lines of blank-separated fields, and those fields read as words or numbers."""

from typing import NamedTuple, Self

import numpy as np

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.errors import InputError
from gramserve.io.lines import MAX_WORD, Block, word_too_long
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import as_int, load
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.words import Words, split

NOT_A_COUNT, TOO_LARGE = -1, -2

_MAX_COUNT = (1 << 63) - 1
_FLOAT_NOISE = 1e-5
_MAX_MANTISSA = 10**17
_MAX_POWER = 9999
_POWERS_OF_TEN = 10.0 ** np.arange(309)
_ZERO, _POINT, _MINUS, _PLUS, _COMMA, _E = b"0.-+,e"
_LOWER_CASE_BIT = 0x20
_LOWER_CASE = 0x2020202020202020
"""That bit in each of 8 bytes."""
_EACH_BYTE = 0x0101010101010101
_TOP_BITS = ~(0x7F * _EACH_BYTE)
_INF, _INFINITY = (int.from_bytes(word, "little") for word in (b"inf", b"infinity"))


def vocabulary_for(words: int) -> Interner:
    """Make an empty vocabulary for a block that has so many words, repeats included."""
    return Interner(min(words + 4, 1 << 17))


class Interned(NamedTuple):
    """Words as ids in a vocabulary of their own, which lets blocks be read in parallel."""

    vocabulary: Interner
    ids: Ids

    def merged_into(self, shared: Interner) -> Ids:
        return shared.intern(*self.vocabulary.words()).take(self.ids)


class Fields(NamedTuple):
    """The lines of a block that are not blank. Row r has `sizes[r]` fields from `firsts[r]`."""

    block: Block
    words: Words
    firsts: Ints
    sizes: Ints

    @classmethod
    def of(cls, block: Block, text: Text) -> Self:
        words = split(text)
        sizes = np.diff(words.offsets)
        return cls(block, words, words.offsets[:-1][sizes > 0], sizes[sizes > 0])

    def error(self, field: int, problem: str) -> InputError:
        line = np.searchsorted(self.words.offsets, field, "right") - 1
        return self.block.error(int(line), problem)

    def edges(self, fields: Ints | None) -> Ints:
        return self.words.edges if fields is None else self.words.edges.take(fields, axis=0)

    def intern(self, fields: Ints | None = None) -> Interned:
        """Give ids to some fields, or to all."""
        edges = self.edges(fields)
        vocabulary = vocabulary_for(len(edges))
        ids = vocabulary.intern(self.words.data, edges)
        too_long = np.diff(vocabulary.words()[1], axis=1)[:, 0] > MAX_WORD
        if too_long.any():
            word = int(too_long[ids].argmax())
            raise self.error(word if fields is None else fields[word], word_too_long())
        return Interned(vocabulary, ids)

    def floats(self, fields: Ints) -> Floats:
        """Read decimal numbers. Anything else, but for infinity, gives NaN."""
        values = np.empty(len(fields))
        _parse_floats(self.words.data, self.edges(fields), values)
        return values

    def counts(self, fields: Ints, *, between_commas: bool = False) -> Ints:
        """Read whole numbers, or the middle one of three. A bad one gives a negative code."""
        values = np.empty(len(fields), np.int64)
        _parse_counts(self.words.data, self.edges(fields), between_commas, values)
        return values


@inline
def _digit(data: Bytes, position: int, end: int) -> int:
    """The digit at a position. It is below 0 for any other byte, and at `end`."""
    digit = as_int(data[position]) - _ZERO
    return digit if position < end and digit <= 9 else -1


@inline
def _sign(data: Bytes, position: int) -> tuple[int, int]:
    """Return the sign at a position, as 1 or -1, and the position after it."""
    if data[position] == _MINUS:
        return -1, position + 1
    if data[position] == _PLUS:
        return 1, position + 1
    return 1, position


@inline
def _whole_of(data: Bytes, start: int, length: int) -> int:
    """Read from 1 to 8 digits all at once, or give -1 if any byte is not a digit."""
    digits = (load(data, start) ^ _ZERO * _EACH_BYTE) << 8 * (8 - length)
    if (digits | digits + (0x7F - 9) * _EACH_BYTE) & _TOP_BITS:
        return -1
    pairs = (10 * digits + (digits >> 8)) & 0x00FF00FF00FF00FF
    fours = (100 * pairs + (pairs >> 16)) & 0x0000FFFF0000FFFF
    return (10_000 * fours + (fours >> 32)) & 0xFFFFFFFF


@inline
def parse_float(data: Bytes, start: int, end: int) -> float:
    """Read `data[start:end]` as a decimal number or an infinity, in one pass, or give NaN.

    Digits after the first 18 are dropped.
    """
    sign, position = _sign(data, start)
    decimals = end - position - 2
    if 0 < decimals <= 8 and data[position + 1] == _POINT:  # as nearly every logarithm is
        units, fraction = _digit(data, position, end), _whole_of(data, position + 2, decimals)
        if units >= 0 and fraction >= 0:
            unit: float = _POWERS_OF_TEN[decimals]
            return sign * ((units * unit + fraction) / unit)
    mantissa = exponent = digits = 0
    after_point = False
    while position < end:
        digit = _digit(data, position, end)
        if digit >= 0:
            if mantissa < _MAX_MANTISSA:
                mantissa = 10 * mantissa + digit
            else:
                exponent += 1
            if after_point:
                exponent -= 1
            digits += 1
        elif data[position] == _POINT and not after_point:
            after_point = True
        else:
            break
        position += 1
    if digits == 0:
        length = end - position
        word = load_up_to(data, position, length) | _LOWER_CASE if 0 < length <= 8 else 0
        return sign * np.inf if word in (_INF | _LOWER_CASE, _INFINITY) else np.nan
    if position < end and data[position] | _LOWER_CASE_BIT == _E:
        power_sign, position = _sign(data, position + 1)
        if _digit(data, position, end) < 0:
            return np.nan
        power = 0
        while _digit(data, position, end) >= 0:
            power = min(10 * power + _digit(data, position, end), _MAX_POWER)
            position += 1
        exponent += power_sign * power
    if position != end:
        return np.nan
    scale: float = _POWERS_OF_TEN[min(abs(exponent), len(_POWERS_OF_TEN) - 1)]
    return sign * (mantissa * scale if exponent > 0 else mantissa / scale)


@kernel
def _parse_floats(data: Bytes, edges: Ints, values: Floats) -> None:
    """Set `values[i]` to the number in `data[edges[i, 0]:edges[i, 1]]`, or NaN, in one pass."""
    for i in range(len(values)):
        values[i] = parse_float(data, edges[i, 0], edges[i, 1])


@inline
def _parse_whole(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Return the number at an offset, or a negative code, and the offset after it."""
    value, position = 0, start
    while _digit(data, position, end) >= 0:
        digit = _digit(data, position, end)
        fits = 0 <= value <= (_MAX_COUNT - digit) // 10
        value = 10 * value + digit if fits else TOO_LARGE
        position += 1
    return value if position > start else NOT_A_COUNT, position


@inline
def _may_be_thousands(data: Bytes, start: int, position: int, end: int) -> bool:
    """Whether a field whose digits stop at a position is like 12.000, which may be 12,000."""
    return data[position] == _POINT and end - position == 4 and position - start <= 3


@kernel
def _parse_counts(data: Bytes, edges: Ints, between_commas: bool, values: Ints) -> None:
    """Set `values[i]` to the count in `data[edges[i, 0]:edges[i, 1]]`, or to a negative code.

    With `between_commas` a field is three numbers, such as `year,count,volumes`, and the second is
    taken. A field is read once, or twice if it is not a whole number.
    """
    for i in range(len(values)):
        start, end = edges[i, 0], edges[i, 1]
        value, position = _parse_whole(data, start, end)
        if between_commas:
            value = NOT_A_COUNT
            if data[position] == _COMMA:
                value, position = _parse_whole(data, position + 1, end)
            if data[position] == _COMMA:
                _, position = _parse_whole(data, position + 1, end)
            else:
                value = NOT_A_COUNT
        elif position < end and not _may_be_thousands(data, start, position, end):
            number = parse_float(data, start, end)  # OpenGrm prints 543 as 542.9999
            if 0 <= number < 2.0**53 and abs(number - np.rint(number)) <= _FLOAT_NOISE * number:
                value, position = round(number), end
        values[i] = value if position == end else NOT_A_COUNT
