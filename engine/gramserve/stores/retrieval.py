"""What the stores that XOR a few cells share: parts that are solved one by one.

A part's entry is 8 bytes: a salt (8 bits), its size (24), and where it starts (32), in units that
the store chooses.
"""

from gramserve.arrays import Bytes, Record
from gramserve.runtime.jit import inline
from gramserve.stores.hashed import KEYS, StoredOrder, set_fields
from gramserve.succinct.hashing import part_of
from gramserve.succinct.intrinsics import load, shift_right

FIELDS = ("parts", "parts_start")
SIZE_SHIFT, START_SHIFT = 8, 32
_SALT_MASK, _SIZE_MASK = 0xFF, 0xFFFFFF


def open_parts(order: StoredOrder) -> None:
    start = order.file.offset(order.name("parts"), 8 * order.saved["parts"])
    set_fields(order.rows[KEYS, 0], parts=order.saved["parts"], parts_start=start)


@inline
def part_entry(memory: Bytes, row: Record, key: int) -> tuple[int, int, int]:
    """Return the salt, size and start of a key's part, with one load."""
    entry = load(memory, row.parts_start + 8 * part_of(key, row.parts))
    return entry & _SALT_MASK, (entry >> SIZE_SHIFT) & _SIZE_MASK, shift_right(entry, START_SHIFT)
