"""The maximal spans of a text that occur in a corpus.

One segment's are found from the text's last word to its first, by keeping the longest match that
starts at the present word. The time is linear in the words plus the lengths of the maximal spans.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.indexes import psi
from gramserve.indexes.budget import MOST_STEPS, STEPS_PER_TOKEN
from gramserve.indexes.psi import ABSENT
from gramserve.runtime.jit import inline, kernel

START, LENGTH, COUNT = range(3)
"""The columns of spans. A start counts the words of all the texts of a batch."""


@inline
def _agreement(memory: Bytes, layout: Ints, row: int, ids: Ints) -> int:
    """How many of some known words a row starts with."""
    for length in range(len(ids)):
        first, end = psi.rows_of(memory, layout, ids[length])
        if not first <= row < end:
            return length
        row = psi.psi_of(memory, layout, row)
    return len(ids)


@inline
def _longest_start(memory: Bytes, layout: Ints, row: int, ids: Ints) -> tuple[int, int, int]:
    """Give the length and rows of the longest start of a phrase that would be sorted at `row`.

    One of the two rows beside that place has the most words in common with it.
    """
    above = _agreement(memory, layout, row - 1, ids)
    length = max(above, _agreement(memory, layout, row, ids), 1)
    low, high = psi.rows_of(memory, layout, ids[length - 1])
    for place in range(length - 2, -1, -1):
        low, high = psi.extend(memory, layout, ids[place], low, high)
    return length, low, high


@kernel
def find_spans(
    memory: Bytes,
    layout: Ints,
    ids: Ints,
    offsets: Ints,
    min_length: int,
    most_steps: int,
    longest: Ints,
    spans: Ints,
) -> tuple[int, int, int]:
    """Fill `spans` with each text's maximal ones of at least `min_length`, and raise `longest`.

    Text i is `ids[offsets[i]:offsets[i + 1]]`. Return the number of spans, the steps taken, and the
    number of texts done. It stops at a text that takes more than its limit, or after `most_steps`.
    """
    count = steps = 0
    for text in range(len(offsets) - 1):
        first, end = offsets[text], offsets[text + 1]
        limit = min(most_steps, steps + MOST_STEPS + STEPS_PER_TOKEN * (end - first))
        length = low = high = repeats = 0  # the match at the next place, and its first word's run
        for place in range(end - 1, first - 2, -1):
            word = ids[place] if place >= first else ABSENT
            repeats = repeats + 1 if length and word == ids[place + 1] else 1
            new_low = new_high = 0
            if word != ABSENT and length:
                new_low, new_high = psi.extend(memory, layout, word, low, high)
            elif word != ABSENT:
                new_low, new_high = psi.rows_of(memory, layout, word)
            steps += 1
            if new_low < new_high:
                length, low, high = length + 1, new_low, new_high
                continue
            longest[text] = max(longest[text], length)
            if length >= min_length:
                spans[count, START], spans[count, LENGTH] = place + 1, length
                spans[count, COUNT] = high - low
                count += 1
            if word == ABSENT:
                length = 0
            elif repeats <= length:  # or else the match is the same run of one word again
                length, low, high = _longest_start(
                    memory, layout, new_low, ids[place : place + length]
                )
                steps += 3 * length
            if steps > limit:
                return count, steps, text
    return count, steps, len(offsets) - 1


def maximal(spans: Ints) -> Ints:
    """Unite several segments' spans: sum the counts of equal ones, and drop those within others."""
    spans = spans[np.lexsort((-spans[:, LENGTH], spans[:, START]))]
    firsts = np.flatnonzero(np.diff(spans[:, :COUNT], axis=0, prepend=-1).any(axis=1))
    distinct = spans[firsts]
    distinct[:, COUNT] = np.add.reduceat(spans[:, COUNT], firsts)
    reach = np.maximum.accumulate(distinct[:, START] + distinct[:, LENGTH])
    kept: Ints = distinct[np.diff(reach, prepend=0) > 0]
    return kept


def newly_covered(spans: Ints) -> Ints:
    """For each of some maximal spans in order, count its words that no earlier one has."""
    ends = spans[:, START] + spans[:, LENGTH]
    return np.minimum(spans[:, LENGTH], np.diff(ends, prepend=0))
