"""Building the store of curve-fitted counts. `stores.curve` describes the structure."""

import numpy as np
from numpy.polynomial import Polynomial

from gramserve.arrays import Floats, Ints
from gramserve.building.stores import tmphr
from gramserve.building.stores.hashed import HashedBuild, SortedOrder, hashed_builder
from gramserve.building.stores.keys import sort_by_key
from gramserve.building.stores.tiers import best_tiers
from gramserve.building.table.histogram import histogram
from gramserve.building.workspace import Column
from gramserve.experiments.stores.curve import TERMS
from gramserve.stores.hashed import Saved
from gramserve.stores.protocol import Value
from gramserve.succinct.search import floor_indices


def fit(counts: Ints) -> Floats:
    """Return the coefficients, lowest power first, for the ascending counts of classes 1, 2..."""
    coefficients = np.zeros(TERMS)
    if len(counts) == 1:
        coefficients[0] = counts[0]
    elif len(counts):
        classes, degree = np.arange(1, len(counts) + 1), min(len(counts), TERMS) - 1
        found = Polynomial.fit(classes, counts.astype(np.float64), degree).convert().coef
        coefficients[: len(found)] = found
    return coefficients


def _build(building: HashedBuild) -> Saved:
    curves = {str(n): _build_order(building, n, keys) for n, keys in building.keyed_orders()}
    return {"rounding": "counts to a polynomial of their class", "fit": curves}


def _build_order(building: HashedBuild, n: int, unsorted: Column) -> Saved:
    counts = building.table.levels[n - 1].values[Value.COUNT]
    distinct, sizes = (column.array.copy() for column in histogram(building.work, counts))
    by_class = np.concatenate([np.flatnonzero(distinct >= 0), np.flatnonzero(distinct < 0)[::-1]])
    codes, listed = np.argsort(by_class), distinct[distinct >= 0]
    keys, columns = sort_by_key(
        building.work,
        unsorted,
        {"class": lambda rows: codes[floor_indices(distinct, counts[rows])]},
    )
    saved = building.orders[n - 1]
    bits = (len(distinct) - 1).bit_length()
    saved |= {"count": {"bits": bits, "entries": len(distinct), "base": 0}, "listed": len(listed)}
    order = SortedOrder(n, keys, {Value.COUNT: columns["class"]}, {}, saved)
    tiers = best_tiers(sizes[by_class], tmphr.hash_bits(building.settings), tmphr.TIER_BITS)
    tmphr.build_order(building, order, {Value.COUNT: tiers})
    curve = fit(listed)
    building.sections[order.name("curve")] = np.append(curve, fit(-distinct[distinct < 0][::-1]))
    errors = Polynomial(curve)(np.arange(1, len(listed) + 1)) - listed
    spread = len(listed) * listed.var() if len(listed) else 0
    fitness = float(1 - errors @ errors / spread) if spread else 1.0
    return {"classes": len(listed), "coefficients": curve.tolist(), "r_squared": fitness}


BUILDERS = [
    hashed_builder("curve", _build, ("fingerprint_bits", "hash"), counts_only=True, shardable=False)
]
