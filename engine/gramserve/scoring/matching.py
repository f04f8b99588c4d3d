"""Finding every n-gram of a block of the stream, order by order.

One pass looks up all the bigrams. The next looks up the trigrams whose context and suffix were both
found, and so on. The look-ups of a pass do not depend on each other, so the store can prefetch
them. The rule also screens out most false positives of the lossy stores.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.jit import allocating, inline
from gramserve.scoring.stream import GAP, Stream
from gramserve.stores import registry
from gramserve.stores.protocol import ABSENT, SCRATCH_ROWS, Probes

BLOCK = 1024
"""Positions matched at a time. Their working arrays should stay in the second-level cache."""


class Matches(NamedTuple):
    """The n-grams found in a block. Those of order n are entries `bounds[n - 1]:bounds[n]`."""

    bounds: Ints
    positions: Ints
    """For each entry, the position of its last word in the block."""
    nodes: Ints
    places: Ints
    lengths: Ints
    """For each position, and one more, the length of the longest match. It is 0 at a gap."""
    asked: Ints
    """For each of the probes, the position that it is for."""
    probes: Probes


@allocating
def new_probes(size: int) -> Probes:
    rows = np.empty((5 + SCRATCH_ROWS, size | 9), np.int64)  # odd, so rows share no cache sets
    return Probes(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5:])


@allocating
def new_matches(positions: int, order: int) -> Matches:
    size = min(positions, BLOCK) + order + 1
    entries = np.empty((3, size * order), np.int64)
    rows = np.empty((3, size), np.int64)
    return Matches(rows[0], entries[0], entries[1], entries[2], rows[1], rows[2], new_probes(size))


@inline
def block_at(stream: Stream, first: int, order: int) -> tuple[int, int]:
    """Return the range to match for the `BLOCK` positions from `first`: they and their context."""
    return max(first - order + 1, 0), min(first + BLOCK, len(stream))


@inline
def match(memory: Bytes, layout: Array, words: Stream, matches: Matches) -> None:
    bounds, positions, nodes, places, lengths, asked, probes = matches
    found = bounds[0] = lengths[len(words)] = 0
    for position in range(len(words)):
        positions[found], nodes[found], places[found] = position, words[position], words[position]
        lengths[position] = words[position] != GAP
        found += words[position] != GAP
    bounds[1] = found
    for order in range(2, len(layout) + 1):
        count = 0
        for entry in range(bounds[order - 2] + 1, found):
            position = asked[count] = positions[entry]
            probes.contexts[count], probes.words[count] = nodes[entry - 1], words[position]
            probes.nodes[count], probes.places[count] = nodes[entry], places[entry]
            count += positions[entry - 1] == position - 1
        registry.find(memory, layout, order, count, probes)
        for i in range(count):
            positions[found], nodes[found] = asked[i], probes.nodes[i]
            places[found] = probes.places[i]
            lengths[asked[i]] += probes.places[i] != ABSENT
            found += probes.places[i] != ABSENT
        bounds[order] = found


@inline
def choose(matches: Matches, order: int, ahead: int, shortest: int, longest: int) -> int:
    """Make probes of some matches of an order, for `registry.read`, and return how many.

    A match is chosen if the longest match `ahead` positions on has a length in the given range.
    `asked` gets that position.
    """
    bounds, positions, nodes, places, lengths, asked, probes = matches
    count = 0
    for entry in range(bounds[order - 1], bounds[order]):
        position = asked[count] = positions[entry] + ahead
        probes.nodes[count], probes.places[count] = nodes[entry], places[entry]
        count += (shortest <= lengths[position]) & (lengths[position] <= longest)
    return count
