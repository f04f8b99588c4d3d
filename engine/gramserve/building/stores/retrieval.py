"""Solving the parts of a store that XORs a few cells. `stores.retrieval` describes them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, offsets_of
from gramserve.building.stores.hashed import HashedBuild, SortedOrder
from gramserve.building.stores.parts import PlacementError, part_bounds
from gramserve.building.workspace import Column
from gramserve.stores.retrieval import SIZE_SHIFT, START_SHIFT

SETTINGS = ("quantize", "binning", "fingerprint_bits")
_SALTS = 256


class Solved(NamedTuple):
    size: int
    units: int
    """What it adds to the start of the next part."""
    data: Array


def solve_parts(
    building: HashedBuild,
    order: SortedOrder,
    parts: int,
    solve: Callable[[slice, int], Solved | None],
) -> None:
    """Solve each part's rows with the first salt that works, and add the sections."""
    work, bounds = building.work, part_bounds(order.keys, parts).tolist()

    def with_some_salt(part: int) -> tuple[int, int, Column]:
        for salt in range(_SALTS):
            if solved := solve(slice(*bounds[part : part + 2]), salt):
                return salt | solved.size << SIZE_SHIFT, solved.units, work.keep(solved.data)
        raise PlacementError

    entries, units, pieces = zip(*work.map(with_some_salt, range(parts)), strict=True)
    starts = offsets_of(np.array(units))
    building.sections[order.name("parts")] = np.array(entries) | starts[:-1] << START_SHIFT
    building.sections[order.name("cells")] = work.join(np.uint8, pieces)
    bits = building.settings.fingerprint_bits
    order.saved.update(
        parts=parts, units=int(starts[-1]), fingerprint_bits=bits, false_positives=2.0**-bits
    )
