"""Scoring with probabilities and backoffs, as an ARPA file defines it."""

import numpy as np

from gramserve.arrays import Array, Bytes, Floats
from gramserve.jit import kernel
from gramserve.scoring.matching import BLOCK, block_at, choose, match, new_matches
from gramserve.scoring.stream import Stream
from gramserve.stores import registry
from gramserve.table.histogram import float_of
from gramserve.table.table import Value

_PROB, _BACKOFF = int(Value.PROB), int(Value.BACKOFF)


@kernel
def backoff_scores(memory: Bytes, layout: Array, stream: Stream) -> tuple[Floats, Bytes]:
    """Return the log10 probability and the matched length at each position.

    It is the probability of the longest match, plus the backoff of every context that ends just
    before the position and is at least as long as that match.
    """
    top = len(layout)
    scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
    matches = new_matches(len(stream), top)
    sums = np.empty(len(matches.lengths))
    for first in range(0, len(stream), BLOCK):
        start, end = block_at(stream, first, top)
        match(memory, layout, stream[start:end], matches)
        sums[:] = 0.0
        for order in range(1, top + 1):
            for value in range(_PROB, _BACKOFF + (order < top)):
                if value == _PROB:
                    count = choose(matches, order, 0, order, order)
                else:
                    count = choose(matches, order, 1, 1, order)
                registry.read(memory, layout, order, value, count, matches.probes)
                for i in range(count):
                    sums[matches.asked[i]] += float_of(matches.probes.values[i])
        for position in range(first, end):
            scores[position] = sums[position - start]
            lengths[position] = matches.lengths[position - start]
    return scores, lengths
