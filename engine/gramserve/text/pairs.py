"""Listing the ordered pairs of a run of tokens, a bounded number at a time."""

from collections.abc import Iterator

import numpy as np

from gramserve.arrays import Flags, Ints, offsets_of, ranges

MAX_WORDS = 1000
"""In a sentence. It has half a million pairs."""


def words_after(is_word: Flags) -> Ints:
    """For each position, how many words follow it before a break or the end."""
    positions = np.arange(len(is_word))
    breaks = np.append(np.flatnonzero(~is_word), len(is_word))
    return np.asarray((breaks[np.searchsorted(breaks, positions)] - positions - 1).clip(min=0))


def pairs(after: Ints, most: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the positions of first and second words, about `most` pairs at a time."""
    totals = offsets_of(after)
    cuts = np.unique(np.searchsorted(totals, np.arange(0, totals[-1], most), "right") - 1)
    for start, end in zip(cuts, [*cuts[1:], len(after)], strict=False):
        firsts = np.arange(start, end)
        yield np.repeat(firsts, after[start:end]), ranges(firsts + 1, after[start:end])
