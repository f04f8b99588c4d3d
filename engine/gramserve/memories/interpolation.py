"""Witten-Bell interpolation of a memory's counts, with a base model at the bottom.

With c(h w) the count of a word after a context, n(h) the sum of those counts, and t(h) the number
of different words after it, each context from the empty one up turns p into

    (c(h w) + K t(h) p) / (n(h) + K t(h))

for as long as n(h) > 0. This is Carpenter's (2005) form of it, which has the parameter K.
"""

import math

import numpy as np

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.memories.segment import COUNT, DISTINCT, FOLLOWERS, GAP, Narrow
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import one_if
from gramserve.text.vocabulary import BEGIN

_LN_10 = math.log(10)


@kernel
def interpolate(
    keys: Ints,
    first: int,
    counts: Narrow,
    k: float,
    empty_context: tuple[int, int],
    scores: Floats,
    lengths: Bytes,
) -> None:
    """Replace the base's log10 score at each position from `first` on, and raise its `lengths`.

    `counts` is as `segment.add_counts` leaves it. `empty_context` is n and t of that context, and
    they are above 0. There is a pass for each length of context, with no branch in it.
    """
    probabilities = np.empty(len(keys))
    matched = np.zeros(len(keys), np.int32)
    followers, distinct = empty_context
    for position in range(len(keys)):
        count = counts[0, COUNT, position]
        base = math.exp(_LN_10 * scores[position])
        probabilities[position] = (count + k * distinct * base) / (followers + k * distinct)
        matched[position] = one_if(count > 0)
    for length in range(1, len(counts)):
        ngrams, contexts = counts[length], counts[length - 1]
        for before in range(len(keys) - 1):
            count, followers = ngrams[COUNT, before + 1], contexts[FOLLOWERS, before]
            weight = k * contexts[DISTINCT, before]
            longer = (count + weight * probabilities[before + 1]) / (followers + weight)
            probabilities[before + 1] = longer if followers else probabilities[before + 1]
            matched[before + 1] += one_if(count > 0)
    for position in range(first, len(keys)):
        if keys[position] != GAP and keys[position] != BEGIN:
            scores[position] = math.log(probabilities[position]) / _LN_10
            lengths[position] = max(lengths[position], matched[position])
