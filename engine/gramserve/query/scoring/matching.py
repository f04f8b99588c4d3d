"""Finding every n-gram of a block of the stream, order by order.

One pass looks up all the bigrams. The next looks up the trigrams whose context and suffix were both
found, and so on. The look-ups of a pass do not depend on each other, so the store can prefetch
them. The rule also screens out most false positives of the lossy stores.
"""

import numpy as np

from gramserve.arrays import Array, Bytes
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import allocating, inline
from gramserve.stores import registry
from gramserve.stores.protocol import SCRATCH_ROWS, Matches
from gramserve.succinct.intrinsics import VECTOR_BYTES, at_least_mask
from gramserve.succinct.masks import OVERRUN, append_ones

BLOCK = 1024
"""Positions matched at a time. Their working arrays should stay in the second-level cache."""
ANY_LENGTH = 254


@allocating
def new_matches(positions: int, order: int) -> Matches:
    """Make room for a block of so many positions and their context."""
    size = max(positions + order + OVERRUN, 2 * VECTOR_BYTES) | 9  # odd: rows share no cache sets
    rows = np.empty((2 * order + 2 + SCRATCH_ROWS, size), np.int64)
    nodes, places, rest = rows[:order], rows[order : 2 * order], rows[2 * order :]
    return Matches(
        nodes, places, np.empty(size + 2 * VECTOR_BYTES, np.uint8), rest[0], rest[1], rest[2:]
    )


@inline
def block_at(stream: Stream, first: int, order: int) -> tuple[int, int]:
    """Return the range to match for the `BLOCK` positions from `first`: they and their context."""
    return max(first - order + 1, 0), min(first + BLOCK, len(stream))


@inline
def match_words(words: Stream, matches: Matches) -> None:
    """Start a block: every word is a unigram."""
    nodes, places, lengths = matches.nodes[0], matches.places[0], matches.lengths
    for position in range(len(words)):
        nodes[position] = places[position] = words[position]
    for position in range(len(words)):
        lengths[position] = words[position] != GAP
    for position in range(len(words), len(words) + VECTOR_BYTES + 1):
        lengths[position] = 0


@inline
def match_longer(memory: Bytes, layout: Array, size: int, matches: Matches) -> None:
    for order in range(2, len(layout) + 1):
        count = choose(matches, size, (order - 1, ANY_LENGTH), (order - 1, ANY_LENGTH), 1)
        if count == 0:
            break
        registry.find(memory, layout, order, count, matches)


@inline
def choose(
    matches: Matches, size: int, here: tuple[int, int], after: tuple[int, int], shift: int
) -> int:
    """List in `matches.at` some positions of a block, plus `shift`, and return how many.

    They are those whose longest match has a length in the range `here`, and the next position's
    in the range `after`. Both ends of a range are in it.
    """
    count = 0
    for first in range(0, size, VECTOR_BYTES):
        mask = _within(matches.lengths, first, here) & _within(matches.lengths, first + 1, after)
        count = append_ones(mask, first + shift, matches.at, count)
    return count


@inline
def keep_found(matches: Matches, order: int, count: int) -> int:
    """Keep in `matches.at` those of its `count` positions that matched at an order."""
    at, found = matches.at, 0
    for i in range(count):
        at[found] = at[i]
        found += matches.lengths[at[i]] == order
    return found


@inline
def _within(lengths: Bytes, first: int, bounds: tuple[int, int]) -> int:
    return at_least_mask(lengths, first, bounds[0]) & ~at_least_mask(lengths, first, bounds[1] + 1)
