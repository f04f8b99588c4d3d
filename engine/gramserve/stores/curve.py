"""Curve-fitted counts (Chen and Lee, section 2): a polynomial in place of the table of values.

An order's n-grams of equal count are a class, and classes are numbered from 1 as the count rises.
A T-MPHR holds each n-gram's class, and the polynomial that fits the classes' counts best gives the
count back, never below 1. The counts that a count file only implies have classes after those, and
a second polynomial.
"""

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import inline
from gramserve.stores import mphr, tmphr
from gramserve.stores.hashed import StoredOrder, hashed_store, set_fields
from gramserve.stores.protocol import Matches, Value
from gramserve.succinct.intrinsics import as_double, load

TERMS = 6
_MOST = 2.0**62


def _open(order: StoredOrder) -> None:
    tmphr.open_order(order)
    start = order.file.offset(order.name("curve"), 2 * 8 * TERMS)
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
        for term in range(TERMS - 1, -1, -1):
            y = y * x + as_double(load(memory, row.curve + 8 * (implied * TERMS + term)))
        values[i] = (1 - 2 * implied) * int(min(y, _MOST) + 0.5 if y > 1 else 1.0)


STORE = hashed_store(("curve", "listed", *tmphr.FIELDS), _open, find=mphr.find, read=read)
