"""The nodes of the online trie, packed into one array of bytes.

A node is named by its offset in units of 4 bytes, and 0 names none. Its first byte says what it is
and how many bytes its symbols and counts take; each is as narrow as its largest value allows.

    block   3 bytes for the number of children; then, in order of symbol, each one's symbol, count
            and node. At the top order there are no nodes, so a leaf is usually 2 bytes.
    chain   1 byte of length, then symbols: a path with no branches, all of whose n-grams have the
            count of the child that leads to it.

A freed node goes on a list for its size. `books` holds those lists and the figures named below.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.runtime.jit import inline
from gramserve.succinct.intrinsics import as_int, bit_length, load, shift_right, times

UNIT = 4
LINK_BYTES = 4
ROOT = 0
"""The offset of the link to the root's block."""
USED, LARGEST, _FREE_LISTS = range(3)
"""In `books`: the units handed out, and the most in one node."""
BOOKS = _FREE_LISTS + 256

_CHAIN, _HAS_LINKS, _SYMBOL_SHIFT, _COUNT_SHIFT = 1, 2, 2, 4
BLOCK_HEAD, CHAIN_HEAD = 4, 2


def new_books() -> Ints:
    books = np.zeros(BOOKS, np.int64)
    books[USED] = 1
    return books


@inline
def get(arena: Bytes, at: int, width: int) -> int:
    return load(arena, at) & shift_right(-1, 64 - 8 * width)


@inline
def put(arena: Bytes, at: int, width: int, value: int) -> None:
    """Like `load`, it cannot reach outside the arena, whatever a saved model holds."""
    at = min(at, len(arena) - 8)
    for byte in range(width):
        arena[at + byte] = value >> 8 * byte


@inline
def width_of(value: int) -> int:
    return max((bit_length(value) + 7) >> 3, 1)


@inline
def size_class(size: int) -> tuple[int, int]:
    """Round bytes up to units, by at most an eighth. Return those, and the index of their list."""
    units = (size + UNIT - 1) // UNIT
    shift = max(bit_length(units - 1) - 4, 0)
    steps = ((units - 1) >> shift) + 1
    return steps << shift, _FREE_LISTS + 8 * shift + steps


@inline
def allocate(arena: Bytes, books: Ints, size: int) -> int:
    units, free = size_class(size)
    node = as_int(books[free])
    if node:
        books[free] = get(arena, UNIT * node, LINK_BYTES)
        return node
    node = as_int(books[USED])
    books[USED], books[LARGEST] = node + units, max(books[LARGEST], units)
    return node


@inline
def release(arena: Bytes, books: Ints, node: int, size: int) -> None:
    free = size_class(size)[1]
    put(arena, UNIT * node, LINK_BYTES, books[free])
    books[free] = node


@inline
def is_chain(arena: Bytes, node: int) -> bool:
    return load(arena, UNIT * node) & _CHAIN != 0


@inline
def open_chain(arena: Bytes, node: int) -> tuple[int, int, int]:
    """Return where its symbols start, how many there are, and their width."""
    head = load(arena, UNIT * node)
    return UNIT * node + CHAIN_HEAD, (head >> 8) & 0xFF, ((head >> _SYMBOL_SHIFT) & 3) + 1


@inline
def new_chain(arena: Bytes, books: Ints, length: int, width: int) -> int:
    node = allocate(arena, books, CHAIN_HEAD + length * width)
    put(arena, UNIT * node, CHAIN_HEAD, _CHAIN | (width - 1) << _SYMBOL_SHIFT | length << 8)
    return node


class Block(NamedTuple):
    """Where its children start, how many it has, and the bytes of each one's field."""

    start: int
    size: int
    symbol: int
    counter: int
    link: int
    stride: int


@inline
def open_block(arena: Bytes, node: int) -> Block:
    head = load(arena, UNIT * node)
    symbol, counter = ((head >> _SYMBOL_SHIFT) & 3) + 1, ((head >> _COUNT_SHIFT) & 7) + 1
    link = LINK_BYTES if head & _HAS_LINKS else 0
    size = (head >> 8) & 0xFFFFFF if node else 0
    return Block(UNIT * node + BLOCK_HEAD, size, symbol, counter, link, symbol + counter + link)


@inline
def write_head(arena: Bytes, node: int, size: int, symbol: int, counter: int, link: int) -> None:
    widths = (symbol - 1) << _SYMBOL_SHIFT | (counter - 1) << _COUNT_SHIFT
    put(arena, UNIT * node, BLOCK_HEAD, widths | _HAS_LINKS * (link > 0) | size << 8)


@inline
def child(arena: Bytes, block: Block, index: int) -> tuple[int, int, int]:
    """Return a child's symbol, count and node."""
    at = block.start + index * block.stride
    node = get(arena, at + block.symbol + block.counter, LINK_BYTES) if block.link else 0
    return get(arena, at, block.symbol), get(arena, at + block.symbol, block.counter), node


@inline
def set_child(arena: Bytes, block: Block, index: int, symbol: int, count: int, node: int) -> None:
    at = block.start + index * block.stride
    put(arena, at, block.symbol, symbol)
    put(arena, at + block.symbol, block.counter, count)
    put(arena, at + block.symbol + block.counter, block.link, node)


@inline
def link_of(block: Block, index: int) -> int:
    """The offset of the link from a child to its node."""
    return block.start + index * block.stride + block.symbol + block.counter


@inline
def search(arena: Bytes, block: Block, symbol: int) -> tuple[int, bool]:
    """Return where a symbol is among the children, or would go, and whether it is there."""
    low, size = 0, block.size
    while size > 1:
        half = size >> 1
        low += times(
            half, get(arena, block.start + (low + half) * block.stride, block.symbol) <= symbol
        )
        size -= half
    there = get(arena, block.start + low * block.stride, block.symbol)
    return low + (size > 0 and there < symbol), size > 0 and there == symbol
