"""Finding every n-gram of a block of the stream, order by order.

One pass looks up all the bigrams. The next looks up the trigrams whose context and suffix were both
found, and so on. The look-ups of a pass do not depend on each other, so the store can prefetch
them. The rule also screens out most false positives of the lossy stores.

Each pass is several short loops, each only of arithmetic, of prefetches or of loads. Arithmetic is
then vectorised and more cache misses overlap, which was a fifth faster on Zen 4 than one loop.
A pipelined loop, other sizes of block and vectorised hashing of keys are no faster.
"""

from typing import NamedTuple, TypeAlias

from gramserve.arrays import Array, Bytes
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline
from gramserve.stores import MAX_ORDER
from gramserve.stores.protocol import Matches, find
from gramserve.succinct.intrinsics import VECTOR_BYTES, append_ones, at_least_mask


class Lengths(NamedTuple):
    """A range of lengths of a position's longest match. Both ends are in it."""

    shortest: int
    longest: int


ANY_LENGTH = Lengths(0, MAX_ORDER)

Pattern: TypeAlias = tuple[Lengths, Lengths]
"""The lengths of the matches at a position and at the next. The rules of scoring are patterns."""


@inline
def exactly(length: int) -> Lengths:
    """The range of one length."""
    return Lengths(length, length)


@inline
def at_least(length: int) -> Lengths:
    """The range from one length up."""
    return Lengths(length, MAX_ORDER)


@inline
def may_match(order: int) -> Pattern:
    """The pattern of where an n-gram is looked up: its context has been found, then its suffix."""
    return at_least(order - 1), at_least(order - 1)


@inline
def fits(matches: Matches, position: int, pattern: Pattern) -> bool:
    """Whether `select` would list one position for a pattern."""
    here, following = pattern
    fits_here = here.shortest <= matches.lengths[position] <= here.longest
    return bool(
        fits_here & (following.shortest <= matches.lengths[position + 1] <= following.longest)
    )


@inline
def match_unigrams(words: Stream, matches: Matches) -> None:
    """Start a block: every word is a unigram, whose node and place are its id. It loads nothing."""
    nodes = matches.nodes[0]
    places = matches.places[0]
    lengths = matches.lengths
    for position in range(len(words)):
        nodes[position] = words[position]
        places[position] = words[position]
    for position in range(len(words)):
        lengths[position] = 0 if words[position] == GAP else 1
    # `select` reads whole vectors, so it must find only gaps past the end.
    for position in range(len(words), len(words) + VECTOR_BYTES + 1):
        lengths[position] = 0


@inline
def match_longer(memory: Bytes, layout: Array, size: int, matches: Matches) -> None:
    """Grow each of `size` positions' matches as far as the model goes.

    It costs at most one look-up for each n-gram that is found, and one more at each position.
    """
    for order in range(2, len(layout) + 1):
        context, suffix = may_match(order)
        count = _select(matches, size, context, suffix, 1)  # the n-gram ends where its suffix does
        if count == 0:
            break
        find(memory, layout, order, count, matches)


@inline
def select(matches: Matches, size: int, here: Lengths, following: Lengths) -> int:
    """List some of `size` positions in `matches.positions`, and return how many.

    They are those whose match has a length in `here`, and the next position's in `following`.
    """
    return _select(matches, size, here, following, 0)


@inline
def _select(matches: Matches, size: int, here: Lengths, following: Lengths, shift: int) -> int:
    """List the positions whose match's length is in `here`, and the next one's in `following`.

    It adds `shift` to each, tests 64 positions at a time, and returns how many it listed.
    """
    count = 0
    for first in range(0, size, VECTOR_BYTES):
        fits_here = _within(matches.lengths, first, here)
        fits_following = _within(matches.lengths, first + 1, following)
        count = append_ones(fits_here & fits_following, first + shift, matches.positions, count)
    return count


@inline
def _within(lengths: Bytes, first: int, wanted: Lengths) -> int:
    """A bit for each of the 64 lengths from `first`, set where it is in the range."""
    long_enough = at_least_mask(lengths, first, wanted.shortest)
    too_long = at_least_mask(lengths, first, wanted.longest + 1)
    return long_enough & ~too_long


@inline
def keep_found(matches: Matches, order: int, count: int) -> int:
    """Keep those of the first `count` positions that matched at an order. Return how many."""
    positions = matches.positions
    kept = 0
    for i in range(count):
        position = positions[i]
        positions[kept] = position
        if matches.lengths[position] == order:
            kept += 1
    return kept
