"""What the stores that XOR a few cells share: parts that are solved one by one.

A part's entry is 8 bytes: a salt (8 bits), its size (24), and where it starts (32), in units that
the store chooses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Record, offsets_of
from gramserve.building.workspace import Column
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import OWN, Building, Opening, Order, set_fields
from gramserve.succinct.intrinsics import load, shift_right
from gramserve.succinct.parts import PlacementError, part_bounds, part_of

FIELDS = ("parts", "parts_start")
SETTINGS = ("quantize", "binning", "fingerprint_bits")

_SALTS = 256


class Solved(NamedTuple):
    size: int
    units: int
    """What it adds to the start of the next part."""
    data: Array


def solve_parts(
    building: Building, order: Order, parts: int, solve: Callable[[slice, int], Solved | None]
) -> None:
    """Solve each part's rows with the first salt that works, and add the sections."""
    work, bounds = building.work, part_bounds(order.keys, parts).tolist()

    def with_some_salt(part: int) -> tuple[int, int, Column]:
        for salt in range(_SALTS):
            if solved := solve(slice(*bounds[part : part + 2]), salt):
                return salt | solved.size << 8, solved.units, work.keep(solved.data)
        raise PlacementError

    entries, units, pieces = zip(*work.map(with_some_salt, range(parts)), strict=True)
    starts = offsets_of(np.array(units))
    building.sections[order.name("parts")] = np.array(entries) | starts[:-1] << 32
    building.sections[order.name("cells")] = work.join(np.uint8, pieces)
    bits = building.settings.fingerprint_bits
    order.saved.update(
        parts=parts, units=int(starts[-1]), fingerprint_bits=bits, false_positives=2.0**-bits
    )


def open_parts(order: Opening) -> None:
    start = order.file.offset(order.name("parts"), 8 * order.saved["parts"])
    set_fields(order.rows[OWN, 0], parts=order.saved["parts"], parts_start=start)


@inline
def part_entry(memory: Bytes, row: Record, key: int) -> tuple[int, int, int]:
    """Return the salt, size and start of a key's part."""
    entry = load(memory, row.parts_start + 8 * part_of(key, row.parts))
    return entry & 0xFF, (entry >> 8) & 0xFFFFFF, shift_right(entry, 32)
