"""The nodes of the online trie, packed into one array of bytes.

A node is named by its offset in units of 4 bytes, and 0 names none. Its first byte says what it is
and how many bytes its symbols and counts take; each is as narrow as its largest value allows.

    block   3 bytes for the number of children; then, in order of symbol, each one's symbol, count
            and node. At the top order there are no nodes, so a leaf is usually 2 bytes.
    chain   1 byte of length, then symbols: a path with no branches, all of whose n-grams have the
            count of the child that leads to it.

A freed node goes on the free list for its size, and its first 4 bytes link to the next one. The
array `allocator` holds the two figures named below, and then the head of each free list.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import as_int, bit_length, load, shift_right

UNIT = 4
LINK_BYTES = 4
ROOT = 0
"""The offset of the link to the root's block."""
USED, LARGEST, FREE_LISTS = range(3)
"""In `allocator`: the units handed out, and the most in one node."""
ALLOCATOR_SIZE = FREE_LISTS + 256

SLACK = 16
"""The bytes that an arena must have past its last node, since fields are read 8 bytes at a time."""
BLOCK_HEAD, CHAIN_HEAD = 4, 2
"""The bytes that come before a block's children, and before a chain's symbols."""

# A node's head has two flags, two widths in bytes (each less one), and its size or length.
_CHAIN, _HAS_LINKS = 1, 2
_SYMBOL_SHIFT, _SYMBOL_MASK = 2, 3
_COUNT_SHIFT, _COUNT_MASK = 4, 7
_SIZE_SHIFT, _SIZE_MASK, _LENGTH_MASK = 8, 0xFFFFFF, 0xFF
_CLASSES_PER_DOUBLING = 8
_CLASS_BITS = 4
"""A size in units is rounded up to this many significant bits."""


def new_allocator() -> Ints:
    allocator = np.zeros(ALLOCATOR_SIZE, np.int64)
    allocator[USED] = 1
    return allocator


@inline
def get(arena: Bytes, offset: int, width: int) -> int:
    """Read an unsigned field of `width` bytes, with one load."""
    return load(arena, offset) & shift_right(-1, 64 - 8 * width)


@inline
def put(arena: Bytes, offset: int, width: int, value: int) -> None:
    """Write a field of `width` bytes. Like `load`, it cannot reach outside the arena."""
    offset = min(offset, len(arena) - 8)
    for byte in range(width):
        arena[offset + byte] = value >> 8 * byte


@inline
def width_of(value: int) -> int:
    """The bytes that a value needs, which is at least one."""
    return max((bit_length(value) + 7) >> 3, 1)


@inline
def size_class(size: int) -> tuple[int, int]:
    """Round bytes up to units, by at most an eighth. Return those, and their free list."""
    units = (size + UNIT - 1) // UNIT
    shift = max(bit_length(units - 1) - _CLASS_BITS, 0)
    steps = ((units - 1) >> shift) + 1
    return steps << shift, FREE_LISTS + _CLASSES_PER_DOUBLING * shift + steps


@inline
def units_on_list(free_list: int) -> int:
    """The units of each node on a free list. This is the inverse of `size_class`."""
    number = free_list - FREE_LISTS
    shift = max((number - 1) // _CLASSES_PER_DOUBLING - 1, 0)
    return (number - _CLASSES_PER_DOUBLING * shift) << shift


@inline
def allocate(arena: Bytes, allocator: Ints, size: int) -> int:
    """Return a node of `size` bytes, in constant time: a freed one, or else new space.

    The caller has made sure that the arena has room.
    """
    units, free_list = size_class(size)
    node = as_int(allocator[free_list])
    if node:
        allocator[free_list] = get(arena, UNIT * node, LINK_BYTES)
        return node
    node = as_int(allocator[USED])
    allocator[USED] = node + units
    allocator[LARGEST] = max(allocator[LARGEST], units)
    return node


@inline
def release(arena: Bytes, allocator: Ints, node: int, size: int) -> None:
    """Put a node of `size` bytes at the head of its free list."""
    free_list = size_class(size)[1]
    put(arena, UNIT * node, LINK_BYTES, allocator[free_list])
    allocator[free_list] = node


@inline
def is_chain(arena: Bytes, node: int) -> bool:
    """Whether a node, which must not be 0, is a chain and not a block."""
    return load(arena, UNIT * node) & _CHAIN != 0


@inline
def open_chain(arena: Bytes, node: int) -> tuple[int, int, int]:
    """Return where a chain's symbols start, how many there are, and their width."""
    head = load(arena, UNIT * node)
    length = (head >> _SIZE_SHIFT) & _LENGTH_MASK
    width = ((head >> _SYMBOL_SHIFT) & _SYMBOL_MASK) + 1
    return UNIT * node + CHAIN_HEAD, length, width


@inline
def new_chain(arena: Bytes, allocator: Ints, length: int, width: int) -> int:
    """Allocate a chain and write its head. The caller writes its symbols."""
    node = allocate(arena, allocator, CHAIN_HEAD + length * width)
    put(
        arena,
        UNIT * node,
        CHAIN_HEAD,
        _CHAIN | (width - 1) << _SYMBOL_SHIFT | length << _SIZE_SHIFT,
    )
    return node


class Block(NamedTuple):
    """Where a block's children start, how many it has, and the bytes of each field of a child."""

    start: int
    size: int
    symbol: int
    counter: int
    link: int
    stride: int


@inline
def open_block(arena: Bytes, node: int) -> Block:
    """Decode a block's head, with one load. Node 0 is a block with no children."""
    head = load(arena, UNIT * node)
    symbol = ((head >> _SYMBOL_SHIFT) & _SYMBOL_MASK) + 1
    counter = ((head >> _COUNT_SHIFT) & _COUNT_MASK) + 1
    link = LINK_BYTES if head & _HAS_LINKS else 0
    size = (head >> _SIZE_SHIFT) & _SIZE_MASK if node else 0
    return Block(UNIT * node + BLOCK_HEAD, size, symbol, counter, link, symbol + counter + link)


@inline
def write_head(arena: Bytes, node: int, size: int, symbol: int, counter: int, link: int) -> None:
    """Write a block's head, given its number of children and the bytes of each field."""
    widths = (symbol - 1) << _SYMBOL_SHIFT | (counter - 1) << _COUNT_SHIFT
    flags = _HAS_LINKS if link else 0
    put(arena, UNIT * node, BLOCK_HEAD, flags | widths | size << _SIZE_SHIFT)


@inline
def child(arena: Bytes, block: Block, index: int) -> tuple[int, int, int]:
    """Return a child's symbol, count and node, with a load for each."""
    offset = block.start + index * block.stride
    symbol = get(arena, offset, block.symbol)
    count = get(arena, offset + block.symbol, block.counter)
    node = get(arena, offset + block.symbol + block.counter, LINK_BYTES) if block.link else 0
    return symbol, count, node


@inline
def set_child(arena: Bytes, block: Block, index: int, symbol: int, count: int, node: int) -> None:
    """Write a child's symbol, count and node, which must fit the block's widths."""
    offset = block.start + index * block.stride
    put(arena, offset, block.symbol, symbol)
    put(arena, offset + block.symbol, block.counter, count)
    put(arena, offset + block.symbol + block.counter, block.link, node)


@inline
def link_bytes(depth: int, order: int) -> int:
    """The bytes of a child's link, in a block whose context has `depth` symbols."""
    return LINK_BYTES if depth < order - 1 else 0


@inline
def link_of(block: Block, index: int) -> int:
    """The offset of the link from a child to its node."""
    return block.start + index * block.stride + block.symbol + block.counter


@inline
def search(arena: Bytes, block: Block, symbol: int) -> tuple[int, bool]:
    """Return where a symbol is among the children, or would go, and whether it is there.

    It is a binary search, with one load for each step.
    """
    if block.size == 0:
        return 0, False
    low, size = 0, block.size
    while size > 1:
        half = size >> 1
        middle = get(arena, block.start + (low + half) * block.stride, block.symbol)
        low += half if middle <= symbol else 0
        size -= half
    nearest = get(arena, block.start + low * block.stride, block.symbol)
    return (low + 1 if nearest < symbol else low), nearest == symbol
