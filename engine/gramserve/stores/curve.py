"""Curve-fitted counts (Chen and Lee, section 2): a polynomial in place of the table of values.

An order's n-grams of equal count are a class, and classes are numbered from 1 as the count rises.
A T-MPHR holds each n-gram's class, and the polynomial that fits the classes' counts best gives the
count back, never below 1. The counts that a count file only implies have classes after those, and
a second polynomial.
"""

import numpy as np
from numpy.polynomial import Polynomial

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.building.stores.keys import sort_by_key
from gramserve.building.stores.tiers import best_tiers
from gramserve.building.table.histogram import histogram
from gramserve.building.table.table import Value
from gramserve.building.workspace import Column
from gramserve.runtime.jit import inline
from gramserve.stores import mphr, tmphr
from gramserve.stores.hashed import Building, Opening, Order, Saved, hashed_store, set_fields
from gramserve.stores.protocol import Matches
from gramserve.succinct.intrinsics import as_double, load
from gramserve.succinct.search import floor_indices

_TERMS = 6
_MOST = 2.0**62


def fit(counts: Ints) -> Floats:
    """Return the coefficients, lowest power first, for the ascending counts of classes 1, 2..."""
    coefficients = np.zeros(_TERMS)
    if len(counts) == 1:
        coefficients[0] = counts[0]
    elif len(counts):
        classes, degree = np.arange(1, len(counts) + 1), min(len(counts), _TERMS) - 1
        found = Polynomial.fit(classes, counts.astype(np.float64), degree).convert().coef
        coefficients[: len(found)] = found
    return coefficients


def _build(building: Building) -> Saved:
    curves = {str(n): _build_order(building, n, keys) for n, keys in building.keyed_orders()}
    return {"rounding": "counts to a polynomial of their class", "fit": curves}


def _build_order(building: Building, n: int, unsorted: Column) -> Saved:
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
    order = Order(n, keys, {Value.COUNT: columns["class"]}, {}, saved)
    tiers = best_tiers(sizes[by_class], tmphr.hash_bits(building.settings), tmphr.TIER_BITS)
    tmphr.build_order(building, order, {Value.COUNT: tiers})
    curve = fit(listed)
    building.sections[order.name("curve")] = np.append(curve, fit(-distinct[distinct < 0][::-1]))
    errors = Polynomial(curve)(np.arange(1, len(listed) + 1)) - listed
    spread = len(listed) * listed.var() if len(listed) else 0
    fitness = float(1 - errors @ errors / spread) if spread else 1.0
    return {"classes": len(listed), "coefficients": curve.tolist(), "r_squared": fitness}


def _open(order: Opening) -> None:
    tmphr.open_order(order)
    start = order.file.offset(order.name("curve"), 2 * 8 * _TERMS)
    set_fields(order.rows[Value.COUNT, 0], curve=start, listed=order.saved["listed"])


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    tmphr.follow(memory, layout, order, value, count, matches)
    row, values = layout[order - 1, value, 0], matches.values
    for i in range(count):
        implied = values[i] >= row.listed
        x, y = values[i] + 1 - implied * row.listed, 0.0
        for term in range(_TERMS - 1, -1, -1):
            y = y * x + as_double(load(memory, row.curve + 8 * (implied * _TERMS + term)))
        values[i] = (1 - 2 * implied) * int(min(y, _MOST) + 0.5 if y > 1 else 1.0)


STORE = hashed_store(
    "curve",
    ("curve", "listed", *tmphr.FIELDS),
    _build,
    _open,
    ("fingerprint_bits", "hash"),
    find=mphr.find,
    read=read,
    counts_only=True,
    shardable=False,
)
