"""A block cut into lines of blank-separated fields, and those fields read as words or numbers."""

from typing import NamedTuple, Self

import numpy as np

from gramserve.arrays import Bytes, Floats, Ids, Ints
from gramserve.building.formats.lines import MAX_WORD, Block, word_too_long
from gramserve.errors import InputError
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import load_up_to
from gramserve.succinct.intrinsics import as_int
from gramserve.text.batch import Text
from gramserve.text.interner import Interner
from gramserve.text.words import Words, split

NOT_A_COUNT, TOO_LARGE = -1, -2

_MAX_COUNT = (1 << 63) - 1
_FLOAT_NOISE = 1e-5
_MAX_MANTISSA = 10**17
_POWERS_OF_TEN = 10.0 ** np.arange(309)
_ZERO, _POINT, _MINUS, _PLUS, _COMMA, _E = b"0.-+,e"
_LOWER_CASE = 0x2020202020202020
_INF, _INFINITY = (int.from_bytes(word, "little") for word in (b"inf", b"infinity"))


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
        vocabulary = Interner(min(len(edges) + 4, 1 << 17))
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
def _digit(data: Bytes, at: int, end: int) -> int:
    digit = as_int(data[at]) - _ZERO
    return digit if at < end and digit <= 9 else -1


@inline
def _sign(data: Bytes, at: int) -> tuple[int, int]:
    """Return the sign at an offset, and the offset after it."""
    return -1 if data[at] == _MINUS else 1, at + ((data[at] == _MINUS) | (data[at] == _PLUS))


@inline
def _parse_float(data: Bytes, start: int, end: int) -> float:
    sign, at = _sign(data, start)
    mantissa = exponent = digits = points = 0
    while at < end:
        digit = _digit(data, at, end)
        if digit >= 0:
            fits = mantissa < _MAX_MANTISSA
            mantissa = 10 * mantissa + digit if fits else mantissa
            exponent += 1 - fits - points
            digits += 1
        elif data[at] == _POINT and points == 0:
            points = 1
        else:
            break
        at += 1
    if digits == 0:
        length = end - at
        word = load_up_to(data, at, length) | _LOWER_CASE if 0 < length <= 8 else 0
        return sign * np.inf if word in (_INF | _LOWER_CASE, _INFINITY) else np.nan
    if at < end and data[at] | 0x20 == _E:
        power_sign, at = _sign(data, at + 1)
        if _digit(data, at, end) < 0:
            return np.nan
        power = 0
        while _digit(data, at, end) >= 0:
            power, at = min(10 * power + _digit(data, at, end), 9999), at + 1
        exponent += power_sign * power
    if at != end:
        return np.nan
    scale: float = _POWERS_OF_TEN[min(abs(exponent), len(_POWERS_OF_TEN) - 1)]
    return sign * (mantissa * scale if exponent > 0 else mantissa / scale)


@kernel
def _parse_floats(data: Bytes, edges: Ints, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = _parse_float(data, edges[i, 0], edges[i, 1])


@inline
def _parse_whole(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Return the number at an offset, or a negative code, and the offset after it."""
    value, at = 0, start
    while _digit(data, at, end) >= 0:
        digit = _digit(data, at, end)
        fits = 0 <= value <= (_MAX_COUNT - digit) // 10
        value, at = 10 * value + digit if fits else TOO_LARGE, at + 1
    return value if at > start else NOT_A_COUNT, at


@kernel
def _parse_counts(data: Bytes, edges: Ints, between_commas: bool, values: Ints) -> None:
    for i in range(len(values)):
        end = edges[i, 1]
        value, at = _parse_whole(data, edges[i, 0], end)
        if between_commas:
            value, at = _parse_whole(data, at + 1, end) if data[at] == _COMMA else (NOT_A_COUNT, at)
            at = _parse_whole(data, at + 1, end)[1] if data[at] == _COMMA else -1
        elif at < end and not (end - at == 4 and data[at] == _POINT and end - edges[i, 0] <= 7):
            # OpenGrm prints 543 as 542.9999. But 12.000, left out above, may be twelve thousand.
            number = _parse_float(data, edges[i, 0], end)
            if 0 <= number < 2.0**53 and abs(number - np.rint(number)) <= _FLOAT_NOISE * number:
                value, at = round(number), end
        values[i] = value if at == end else NOT_A_COUNT
