"""Choosing the tiers of a T-MPHR (Guthrie and Hepple, 2010, section 5).

A configuration is the bits of the top tier and of each secondary tier. With s secondary tiers, the
top tier's codes below s redirect to them and its other codes are the first ranks. Each secondary
tier then covers the next 2^bits ranks, and pays for a perfect hash of its own.
"""

import functools
import itertools

import numpy as np

from gramserve.arrays import Ints, offsets_of
from gramserve.stores.hashed import MAX_SECONDARY


def best_tiers(frequencies: Ints, key_bits: float, tier_bits: float) -> tuple[int, ...]:
    """Search for the cheapest configuration, given how many n-grams have each rank.

    A secondary tier costs `tier_bits`, and for each of its n-grams `key_bits` beside the rank.
    """
    ranks, covered = len(frequencies), offsets_of(frequencies)
    widest = max(ranks - 1, 0).bit_length()
    best: tuple[int, ...] = (widest,)
    least = float(covered[-1] * widest)
    for top, secondary in itertools.product(range(1, widest), range(1, MAX_SECONDARY + 1)):
        direct = (1 << top) - secondary
        if direct < 0:
            continue
        widths = _ascending_widths(widest, secondary)
        ends = direct + np.cumsum(1 << widths, axis=1)
        keys = np.diff(covered[np.minimum(ends, ranks)], axis=1, prepend=covered[direct])
        costs = covered[-1] * top + (keys * (widths + key_bits) + tier_bits).sum(axis=1)
        costs[(ends[:, -1] < ranks) | (keys[:, -1] == 0)] = np.inf
        if costs.min() < least:
            best, least = (top, *widths[costs.argmin()].tolist()), costs.min()
    return best


@functools.cache
def _ascending_widths(widest: int, tiers: int) -> Ints:
    return np.array(list(itertools.combinations_with_replacement(range(1, widest + 1), tiers)))
