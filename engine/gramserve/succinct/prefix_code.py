"""A Huffman code for ranks, read least significant bit first through one table look-up.

The first 16 ranks are symbols of their own. Later ones share a symbol with their neighbours, four
symbols to each doubling, and are told apart by extra bits after the code.
"""

from gramserve.arrays import Bytes
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import load

# An entry of the table is 32 bits: the code's length, its extra bits, and its symbol's first rank.
EXTRA_SHIFT, FIRST_SHIFT = 4, 10
_LENGTH_MASK, _EXTRA_MASK, _ENTRY_MASK = 0xF, 0x3F, 0xFFFFFFFF


@inline
def decode_rank(memory: Bytes, table: int, mask: int, bits: int) -> tuple[int, int]:
    """Return the rank that some bits start with, and how many of them it takes.

    `table` is the offset of the decoding table, which has `mask + 1` entries. It costs one load.
    """
    entry = load(memory, table + 4 * (bits & mask)) & _ENTRY_MASK
    length = entry & _LENGTH_MASK
    extra_bits = (entry >> EXTRA_SHIFT) & _EXTRA_MASK
    first_rank = entry >> FIRST_SHIFT
    extra = (bits >> length) & ((1 << extra_bits) - 1)
    return first_rank + extra, length + extra_bits
