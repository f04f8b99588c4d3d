"""The normalisers of cc_net and datatrove, which their published models were trained after.

Both put text in lower case, drop the combining marks of its NFD form, turn 34 punctuation marks
into ASCII, and delete control characters, line feeds among them. They differ in two ways:

cc-net      makes each digit 0, and strips blanks from the ends before all else
datatrove   makes each number, such as 3.14, a single 0, and strips after the marks are dropped

Nearly all of that can be done a character at a time, so a kernel copies each one's replacement
from a table. The table is filled as characters are first met.
"""

import functools
import unicodedata

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import one_if
from gramserve.text import DATATROVE
from gramserve.text.batch import Text
from gramserve.text.characters import CODE_POINTS, decode_point

_AS_ASCII = {
    ",": "，、",
    ".": "。",
    ". ": "．",
    "...": "…",
    '"': "„”“«»１」「《》",
    "'": "´’",
    ":": "∶：",
    "?": "？",
    "!": "！",
    "(": "（",
    ")": "）",
    ";": "；",
    "-": "–━►",
    " - ": "—",
    "~": "～",
    "<": "〈",
    ">": "〉",
    "[": "【",
    "]": "】",
    "%": "％",
}
_LAST_STEPS = {
    ord(mark): plain for plain, marks in _AS_ASCII.items() for mark in marks
} | dict.fromkeys((*range(32), *range(127, 160)), "")
_DECIMAL_MARKS = ".,\u060c\u066b\u2396\u2397\u2398"
_LATER_ZEROS = (
    *(0x11F50, 0x1E4F0),
    *(0x10D40, 0x116D0, 0x116DA, 0x11BF0, 0x16130, 0x16D70, 0x1CCF0, 0x1E5F1),
    0x11DE0,
)
"""The digits of Unicode 15, 16 and 17. datatrove knows them whatever the Python, by `regex`."""
_CAPITAL_SIGMA = "\u03a3"

# A row of the table is a replacement's bytes, then their number, then the character's kind.
_ROW, _LENGTH, _KIND = 16, 14, 15
_UNSEEN, _PLAIN, _SPACE, _MARK, _DIGIT, _DECIMAL_MARK, _IN_CONTEXT = range(7)
"""What `_IN_CONTEXT` becomes depends on its neighbours. Its item is prepared in Python."""
_GROWTH = 3
"""No replacement has more than this many times the bytes of its character."""
_ASCII = 128
_MOST_UNSEEN = 1 << 16


def by_recipe(text: Text, recipe: str) -> Text:
    result, in_context = _replaced(text, recipe)
    if len(in_context) == 0:
        return result
    items = result.items()
    prepared = Text.of_items([_prepared(text.item(index)) for index in in_context])
    for index, item in zip(in_context, _replaced(prepared, recipe)[0].items(), strict=True):
        items[index] = item
    return Text.of_bytes(items)


def _prepared(item: bytes) -> bytes:
    """Put an item in lower case and in NFD, the two steps that depend on a character's neighbours.

    They do so for the final sigma, and for the order of marks.
    """
    lowered = item.decode(errors="surrogateescape").lower()
    return unicodedata.normalize("NFD", lowered).encode(errors="surrogateescape")


def _replaced(text: Text, recipe: str) -> tuple[Text, list[int]]:
    """Rewrite text by a recipe's table, and list the items that have an `_IN_CONTEXT` character."""
    table = _table(recipe)
    data = np.empty(_GROWTH * len(text.data) + _ROW, np.uint8)
    offsets, kinds = np.zeros(len(text) + 1, np.int64), np.zeros(len(text), np.uint8)
    unseen = np.empty(min(len(text.data), _MOST_UNSEEN), np.int64)
    by_number = recipe == DATATROVE
    while count := _replace(
        text.data, text.offsets, table, by_number, data, offsets, kinds, unseen
    ):
        for point in np.unique(unseen[:count]).tolist():
            _fill_row(table[point], chr(point), recipe)
    return Text.of(data[: offsets[-1]].data, offsets), np.flatnonzero(kinds).tolist()


@functools.cache
def _table(recipe: str) -> Array:
    """Make a recipe's table, with a row for each code point and only those of ASCII filled in.

    Only the pages that are touched take memory.
    """
    table = np.zeros((CODE_POINTS, _ROW), np.uint8)
    for point in range(_ASCII):
        _fill_row(table[point], chr(point), recipe)
    return table


def _fill_row(row: Bytes, character: str, recipe: str) -> None:
    decomposed = unicodedata.normalize("NFD", character.lower())
    kept = "".join(each for each in decomposed if unicodedata.category(each) != "Mn")
    is_later_digit = any(0 <= ord(character) - zero <= 9 for zero in _LATER_ZEROS)
    if character.isdecimal() or (recipe == DATATROVE and is_later_digit):
        kind, kept = _DIGIT, "0"
    elif character == _CAPITAL_SIGMA or any(map(unicodedata.combining, kept)):
        kind = _IN_CONTEXT
    elif character.isspace():
        kind = _SPACE
    else:
        kind = _DECIMAL_MARK if character in _DECIMAL_MARKS else _PLAIN if kept else _MARK
    replacement = kept.translate(_LAST_STEPS).encode(errors="surrogatepass")
    row[: len(replacement)] = list(replacement)
    row[_LENGTH] = len(replacement)
    row[_KIND] = kind  # last, as another thread may be reading the row


@inline
def _kind_at(data: Bytes, position: int, end: int, table: Array) -> tuple[int, int, int]:
    """Return the kind, code point and length of a character. A stray byte's point is negative."""
    if position >= end:
        return _PLAIN, -1, 0
    point, length = decode_point(data, position, end)
    if not 0 <= point < CODE_POINTS or (length > 2 and point < 0x800):
        return _PLAIN, -1, 1
    return int(table[point, _KIND]), point, length


@inline
def _copy_ascii(
    data: Bytes, position: int, end: int, table: Array, out: Bytes, written: int, stripped_end: int
) -> tuple[int, int, int]:
    """Rewrite `data` into `out` up to the next digit or non-ASCII byte, with no branch on a blank.

    Return the new `position`, `written` and `stripped_end`.
    """
    while position < end:
        byte = data[np.uint64(position)]
        if byte >= _ASCII or table[byte, _KIND] == _DIGIT:
            break
        out[np.uint64(written)] = table[byte, 0]
        written += table[byte, _LENGTH]
        stripped_end = max(stripped_end, written * one_if(table[byte, _KIND] != _SPACE))
        position += 1
    return position, written, stripped_end


@kernel
def _replace(
    data: Bytes,
    offsets: Ints,
    table: Array,
    by_number: bool,
    out: Bytes,
    ends: Ints,
    in_context: Bytes,
    unseen: Ints,
) -> int:
    """Rewrite a `Text`'s `data` and `offsets` into `out` and `ends`, in one pass.

    `by_number` chooses datatrove's rules. `in_context` is set for each item that has such a
    character. Code points that `table` lacks are listed in `unseen`, and their number is returned.
    Unless that is 0, the output is of no use.
    """
    unseen_count = 0
    for item in range(len(offsets) - 1):
        position, end = offsets[item], offsets[item + 1]
        written = stripped_end = ends[item]
        has_begun = in_number = has_fraction = False
        while position < end:
            kind, point, length = _kind_at(data, position, end, table)
            position += length
            if kind == _UNSEEN and unseen_count < len(unseen):
                unseen[unseen_count] = point
                unseen_count += 1
            if kind == _IN_CONTEXT:
                in_context[item] = 1
            if in_number:
                if kind == _DIGIT:
                    continue
                if kind == _DECIMAL_MARK and not has_fraction:
                    has_fraction = _kind_at(data, position, end, table)[0] == _DIGIT
                    if has_fraction:
                        continue
            in_number, has_fraction = by_number and kind == _DIGIT, False
            is_stripped = kind == _SPACE or (by_number and kind == _MARK)
            if is_stripped and not has_begun:
                continue
            has_begun = True
            if point < 0:
                out[written] = data[position - 1]
                written += 1
            else:
                out[written] = table[point, 0]
                for i in range(1, table[point, _LENGTH]):
                    out[written + i] = table[point, i]
                written += table[point, _LENGTH]
            stripped_end = stripped_end if is_stripped else written
            if not in_number:
                position, written, stripped_end = _copy_ascii(
                    data, position, end, table, out, written, stripped_end
                )
        ends[item + 1] = stripped_end
    return unseen_count
