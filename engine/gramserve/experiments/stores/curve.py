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
    """Do `protocol.read`: find each n-gram's class, and evaluate the polynomial there.

    The class costs what a T-MPHR rank does. An implied count is given below 0.
    """
    tmphr.follow(memory, layout, order, value, count, matches)
    row, values = layout[order - 1, value, 0], matches.values
    for i in range(count):
        implied = values[i] >= row.listed
        coefficients = row.curve + 8 * TERMS if implied else row.curve
        number = values[i] + 1 - row.listed if implied else values[i] + 1
        fitted = 0.0
        for term in range(TERMS - 1, -1, -1):
            fitted = fitted * number + as_double(load(memory, coefficients + 8 * term))
        rounded = int(min(fitted, _MOST) + 0.5 if fitted > 1 else 1.0)
        values[i] = -rounded if implied else rounded


STORE = hashed_store(("curve", "listed", *tmphr.FIELDS), _open, find=mphr.find, read=read)
