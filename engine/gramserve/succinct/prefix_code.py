"""A Huffman code for ranks, read least significant bit first through one table look-up.

The first 16 ranks are symbols of their own. Later ones share a symbol with their neighbours, four
symbols to each doubling, and are told apart by extra bits after the code.
"""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import load

EXTRA_SHIFT, FIRST_SHIFT = 4, 10


@inline
def decode_rank(memory: Bytes, table: int, mask: int, bits: int) -> tuple[int, int]:
    """Return the rank that some bits start with, and how many of them it takes."""
    entry = load(memory, table + 4 * (bits & mask)) & 0xFFFFFFFF
    length, extra = entry & 0xF, (entry >> EXTRA_SHIFT) & 0x3F
    return (entry >> FIRST_SHIFT) + ((bits >> length) & ((1 << extra) - 1)), length + extra
