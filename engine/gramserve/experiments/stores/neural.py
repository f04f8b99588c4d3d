"""The neural store of Chen and Lee (sections 3 and 4), for small tables of pairs.

A network gives a pair's class from the bits of its two words' numbers. Class 0 is the pairs that
were not seen, and the others are the distinct counts, ascending. Words are numbered from those in
the fewest pairs up, which leaves a corner of the table with no pair in it; that is known by its
size. Of each run of unseen pairs in a row outside it, the first and last are trained on. The
network guesses the others, and often wrongly. A place is a class.
"""

import math

from gramserve.arrays import Array, Bytes
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, StoredOrder, hashed_store, set_fields
from gramserve.stores.protocol import Matches
from gramserve.succinct.intrinsics import as_float, load

ID_BITS = 16
INPUTS = 2 * ID_BITS
_ID_MASK = (1 << ID_BITS) - 1


def _open(order: StoredOrder) -> None:
    file, saved, units = order.file, order.saved, order.saved["units"]
    set_fields(
        order.rows[KEYS, 0],
        numbers=file.offset("2.numbers", 2 * saved["words"]),
        counts=file.offset("2.classes", 8 * saved["classes"]),
        hidden=file.offset("2.hidden", 4 * units * (INPUTS + 1)),
        output=file.offset("2.output", 4 * (units + 1)),
        units=units,
        classes=saved["classes"],
        corner_rows=saved["corner"][0],
        corner_columns=saved["corner"][1],
    )


@inline
def _sigmoid(value: float) -> float:
    """The logistic function, in a form that cannot overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * value)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: run the network on each pair, and keep its class as the place.

    A pair costs `INPUTS + 1` multiplications and a sigmoid for each hidden unit.
    """
    row, words = layout[order - 1, KEYS, 0], matches.nodes[0]
    for position in matches.positions[:count]:
        first = load(memory, row.numbers + 2 * words[position - 1]) & _ID_MASK
        second = load(memory, row.numbers + 2 * words[position]) & _ID_MASK
        if first < row.corner_rows and second < row.corner_columns:
            continue
        bits = first | second << ID_BITS | 1 << INPUTS  # the last input is the bias
        total = 0.0 + as_float(load(memory, row.output + 4 * row.units))
        for unit in range(row.units):
            weights = row.hidden + 4 * unit * (INPUTS + 1)
            argument = 0.0
            for i in range(INPUTS + 1):
                sign = 2.0 * (bits >> i & 1) - 1
                argument += as_float(load(memory, weights + 4 * i)) * sign
            total += _sigmoid(argument) * as_float(load(memory, row.output + 4 * unit))
        pair_class = min(int(_sigmoid(total) * row.classes), row.classes - 1)
        matches.places[order - 1, position] = pair_class
        if pair_class > 0:
            matches.lengths[position] += 1


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: give each class's count, from a small table."""
    counts, places = layout[order - 1, KEYS, 0].counts, matches.places[order - 1]
    for i in range(count):
        matches.values[i] = load(memory, counts + 8 * places[matches.positions[i]])


_FIELDS = (
    "numbers",
    "counts",
    "hidden",
    "output",
    "units",
    "classes",
    "corner_rows",
    "corner_columns",
)
STORE = hashed_store(_FIELDS, _open, find=find, read=read, node_of=None, lookup_cost=100)
