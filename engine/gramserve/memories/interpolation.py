"""Witten-Bell interpolation of a memory's counts, with a base model at the bottom.

With c(h w) the count of a word after a context, n(h) the sum of those counts, and t(h) the number
of different words after it, each context from the empty one up turns p into

    (c(h w) + K t(h) p) / (n(h) + K t(h))

for as long as n(h) > 0. This is Carpenter's (2005) form of it, which has the parameter K.
"""

import math

from gramserve.arrays import Bytes, Floats, Ints
from gramserve.memories.segment import COUNT, DISTINCT, FOLLOWERS, GAP, Narrow
from gramserve.runtime.jit import kernel
from gramserve.text.vocabulary import BEGIN

_LN_10 = math.log(10)


@kernel
def interpolate(
    keys: Ints,
    first: int,
    fork: int,
    counts: Narrow,
    k: float,
    empty_context: tuple[int, int],
    scores: Floats,
    lengths: Bytes,
) -> None:
    """Replace the base's log10 score at each position from `first` on, and raise its `lengths`.

    `keys`, `fork` and `counts` are as `segment.add_counts` has them. `empty_context` is n and t of
    that context, and they are above 0.
    """
    for position in range(first, len(keys)):
        if keys[position] == GAP or keys[position] == BEGIN:
            continue
        before = min(position, fork) - 1
        followers, distinct = empty_context
        probability = math.exp(_LN_10 * scores[position])
        for context_length in range(len(counts)):
            count = counts[context_length, position, COUNT]
            probability = (count + k * distinct * probability) / (followers + k * distinct)
            if count:
                lengths[position] = max(lengths[position], context_length + 1)
            if before < 0 or counts[context_length, before, FOLLOWERS] == 0:
                break
            followers = counts[context_length, before, FOLLOWERS]
            distinct = counts[context_length, before, DISTINCT]
        scores[position] = math.log(probability) / _LN_10
