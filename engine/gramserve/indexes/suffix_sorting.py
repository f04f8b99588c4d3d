"""Sorting suffixes in linear time by induced sorting (Nong, Zhang and Chan's SA-IS).

A suffix is of type S if it sorts before the next one, and else of type L. An LMS suffix is one of
type S that follows one of type L. Once those are in order, two passes put all the others in order.
The text is taken to end with a symbol that is smaller than any other.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.intrinsics import one_if, prefetch

Symbols: TypeAlias = NDArray[np.int32]

MOST_SYMBOLS = (1 << 31) - 1
_EMPTY = -1
_AHEAD = 24
"""How many rows before its use a symbol is prefetched."""


def suffix_array(text: Symbols, alphabet: int) -> Symbols:
    """Give the position of each suffix, in sorted order. `alphabet` is at most 2^30.

    It takes 11 bytes for each symbol beside the text, and about as much again for its recursion.
    """
    typed, ends = np.empty_like(text), np.zeros(alphabet, np.int32)
    lms = np.empty(_find_types(text, typed, ends), np.int32)
    _list_lms(typed, lms)
    order, names = np.empty_like(text), np.empty_like(lms)
    _induce(typed, ends, lms, order, np.empty_like(ends))
    distinct = _name_substrings(typed, lms, order, names)
    if distinct < len(lms):
        del order
        lms = lms[suffix_array(names, distinct)]
        order = np.empty_like(text)
    else:
        lms[names] = lms.copy()
    _induce(typed, ends, lms, order, np.empty_like(ends))
    return order


@inline
def _is_lms(typed: Symbols, position: int) -> bool:
    """Whether the suffix at a position is of type S, and follows one of type L."""
    return position > 0 and bool(typed[position] & ~typed[position - 1] & 1)


@kernel
def _find_types(text: Symbols, typed: Symbols, ends: Symbols) -> int:
    """Set `typed` to each symbol above a bit for type S. Return the number of LMS suffixes.

    `ends` starts as zeros, and becomes the row at which each symbol's suffixes end.
    """
    following, is_s, count = -1, 0, 0
    for position in range(len(text) - 1, -1, -1):
        symbol = text[position]
        was_s, is_s = is_s, one_if(symbol < following + is_s)
        count += was_s & ~is_s
        typed[position] = symbol << 1 | is_s
        ends[symbol] += 1
        following = symbol
    for symbol in range(1, len(ends)):
        ends[symbol] += ends[symbol - 1]
    return count


@kernel
def _list_lms(typed: Symbols, lms: Symbols) -> None:
    """Fill `lms` with the positions of the LMS suffixes, in the order of the text."""
    count = position = 0
    while count < len(lms):
        lms[count] = position
        count += one_if(_is_lms(typed, position))
        position += 1


@kernel
def _induce(typed: Symbols, ends: Symbols, lms: Symbols, order: Symbols, free: Symbols) -> None:
    """Fill `order` with all the suffixes, as the order of those in `lms` implies.

    `free` is scratch, for the next free row of each symbol.
    """
    size = len(typed)
    for row in range(size):
        order[row] = _EMPTY
    for symbol in range(len(ends)):
        free[symbol] = ends[symbol]
    for i in range(len(lms) - 1, -1, -1):
        symbol = typed[lms[i]] >> 1
        free[symbol] -= 1
        order[free[symbol]] = lms[i]

    for symbol in range(len(ends)):
        free[symbol] = ends[symbol - 1] if symbol else 0
    for row in range(-1, size):  # row -1 is that of the empty suffix
        prefetch(typed, order[min(row + _AHEAD, size - 1)] - 1)
        position = (order[row] if row >= 0 else size) - 1
        if position >= 0 and not typed[position] & 1:
            symbol = typed[position] >> 1
            order[free[symbol]] = position
            free[symbol] += 1

    for symbol in range(len(ends)):
        free[symbol] = ends[symbol]
    for row in range(size - 1, -1, -1):
        prefetch(typed, order[max(row - _AHEAD, 0)] - 1)
        position = order[row] - 1
        if position >= 0 and typed[position] & 1:
            symbol = typed[position] >> 1
            free[symbol] -= 1
            order[free[symbol]] = position


@inline
def _same_substrings(typed: Symbols, one: int, other: int) -> bool:
    """Whether two LMS suffixes are the same up to and with the next LMS position."""
    for length in range(len(typed) - max(one, other)):
        if typed[one + length] != typed[other + length]:
            return False
        if length and _is_lms(typed, one + length):
            return True
    return False


@kernel
def _name_substrings(typed: Symbols, lms: Symbols, order: Symbols, names: Symbols) -> int:
    """Give each of `lms` the rank of its substring in `names`. Return how many are distinct.

    `order` is sorted by those substrings, and is then used as scratch.
    """
    count = 0
    for row in range(len(order)):
        prefetch(typed, order[min(row + _AHEAD, len(order) - 1)])
        position = order[row]
        order[count] = position
        count += one_if(_is_lms(typed, position))
    distinct = 0
    for row in range(count):
        prefetch(typed, order[min(row + _AHEAD, count - 1)])
        if row == 0 or not _same_substrings(typed, order[row - 1], order[row]):
            distinct += 1
        order[count + (order[row] >> 1)] = distinct - 1  # no two LMS positions are adjacent
    for i in range(count):
        names[i] = order[count + (lms[i] >> 1)]
    return distinct
