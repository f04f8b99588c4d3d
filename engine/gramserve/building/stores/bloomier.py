"""Building the Bloomier filter. `stores.bloomier` describes the structure."""

import numpy as np

from gramserve.arrays import Ids, Ints
from gramserve.building.stores import peeling, retrieval
from gramserve.building.stores.hashed import HashedBuild, SortedOrder, each_order, hashed_builder
from gramserve.building.stores.packing import pack
from gramserve.runtime.jit import kernel
from gramserve.stores.bloomier import UNIT, cell_of

_KEYS_PER_PART = 1 << 16
_CELLS_PER_KEY = 1.23


@kernel
def _choose_cells(keys: Ints, salt: int, units: int, equations: Ids) -> None:
    """Set each row of `equations` to a key's three cells. It is one hash for each key."""
    for i in range(len(keys)):
        for third in range(3):
            equations[i, third] = cell_of(keys[i], salt, units, third)


def _build_order(building: HashedBuild, order: SortedOrder) -> None:
    widths = [
        building.settings.fingerprint_bits,
        *(codebook.bits for codebook in order.codebooks.values()),
    ]

    def solve(rows: slice, salt: int) -> retrieval.Solved | None:
        keys = order.keys[rows]
        units = int(_CELLS_PER_KEY * len(keys) / UNIT) + 2
        equations = np.empty((len(keys), 3), np.uint32)
        _choose_cells(keys, salt, units, equations)
        if (steps := peeling.peel(equations, units * UNIT)) is None:
            return None
        targets = [keys, *(codes[rows] for codes in order.codes.values())]
        fields = [peeling.solve(equations, steps, field, units * UNIT) for field in targets]
        return retrieval.Solved(units, units, pack(fields, widths))

    retrieval.solve_parts(building, order, -(-len(order.keys) // _KEYS_PER_PART), solve)


BUILDERS = [hashed_builder("bloomier", each_order(_build_order), retrieval.SETTINGS)]
