"""Scoring with probabilities and backoffs, as an ARPA file defines it."""

import numpy as np

from gramserve.arrays import Array, Bytes, Floats
from gramserve.jit import kernel
from gramserve.scoring.matching import ANY_LENGTH, BLOCK, block_at, choose, match, new_matches
from gramserve.scoring.stream import Stream
from gramserve.stores import registry
from gramserve.table.histogram import float_of
from gramserve.table.table import Value

_PROB, _BACKOFF = int(Value.PROB), int(Value.BACKOFF)


@kernel
def backoff_scores(
    memory: Bytes, layout: Array, stream: Stream, scores: Floats, lengths: Bytes
) -> None:
    """Set the log10 probability and the matched length at each position.

    It is the probability of the longest match, plus the backoff of every context that ends just
    before the position and is at least as long as that match.
    """
    top = len(layout)
    matches = new_matches(min(len(stream), BLOCK), top)
    sums = np.empty(len(matches.at))
    for first in range(0, len(stream), BLOCK):
        start, end = block_at(stream, first, top)
        match(memory, layout, stream[start:end], matches)
        sums[:] = 0.0
        for order in range(1, top + 1):
            for value in range(_PROB, _BACKOFF + (order < top)):
                here, after, ahead = (order, order), (0, ANY_LENGTH), 0
                if value == _BACKOFF:
                    here, after, ahead = (order, ANY_LENGTH), (1, order), 1
                count = choose(matches, end - start, here, after, 0)
                registry.read(memory, layout, order, value, count, matches)
                for i in range(count):
                    sums[matches.at[i] + ahead] += float_of(matches.values[i])
        for i in range(end - first):
            scores[first + i] = sums[first - start + i]
        for i in range(end - first):
            lengths[first + i] = matches.lengths[first - start + i]
