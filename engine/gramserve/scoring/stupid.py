"""Scoring from counts alone, by Stupid Backoff (Brants et al., 2007). It is not normalised."""

import math

import numpy as np

from gramserve.arrays import Array, Bytes, Floats
from gramserve.jit import kernel
from gramserve.scoring.matching import ANY_LENGTH, BLOCK, block_at, choose, match, new_matches
from gramserve.scoring.stream import GAP, Stream
from gramserve.stores import registry
from gramserve.table.table import UNKNOWN_LOG10_PROB, Value

_COUNT = int(Value.COUNT)
_LOG10_FACTOR = math.log10(0.4)


@kernel
def stupid_scores(
    memory: Bytes, layout: Array, stream: Stream, tokens: float, scores: Floats, lengths: Bytes
) -> None:
    """Set the log10 score and the matched length at each position.

    It is the count of the longest match over that of its context (`tokens` for a unigram), times
    0.4 for each word of context that had to be dropped.
    """
    top = len(layout)
    matches = new_matches(min(len(stream), BLOCK), top)
    counts = np.empty((2, len(matches.lengths)))
    available = 0
    for first in range(0, len(stream), BLOCK):
        start, end = block_at(stream, first, top)
        match(memory, layout, stream[start:end], matches)
        counts[0], counts[1] = 0.0, tokens
        for order in range(1, top + 1):
            for ahead in range(2):  # the longest match itself, then the context of the next one
                here, after = (order, order), (0, ANY_LENGTH)
                if ahead:
                    here, after = (order, ANY_LENGTH), (order + 1, order + 1)
                count = choose(matches, end - start, here, after, 0)
                registry.read(memory, layout, order, _COUNT, count, matches)
                for i in range(count):
                    counts[ahead, matches.at[i] + ahead] = abs(matches.values[i])
        for position in range(first, end):
            available = 0 if stream[position] == GAP else min(available + 1, top)
            own, context = counts[0, position - start], counts[1, position - start]
            length = lengths[position] = matches.lengths[position - start]
            score = math.log10(own / max(context, own)) if own else UNKNOWN_LOG10_PROB
            scores[position] = score + (available - length) * _LOG10_FACTOR if available else 0.0
