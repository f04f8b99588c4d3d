"""Kernels that change the online trie: adding n-grams, and pruning.

`arena.py` describes the arrays `arena` and `allocator`. A `link_offset` is the byte offset of the
link to a node, which is rewritten when the node moves. A `link` is the bytes of a child's link.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.building.online.arena import (
    BLOCK_HEAD,
    CHAIN_HEAD,
    LARGEST,
    LINK_BYTES,
    ROOT,
    SLACK,
    UNIT,
    USED,
    allocate,
    child,
    get,
    is_chain,
    link_bytes,
    link_of,
    new_chain,
    open_block,
    open_chain,
    put,
    release,
    search,
    set_child,
    size_class,
    width_of,
    write_head,
)
from gramserve.building.online.symbols import END
from gramserve.runtime.jit import inline, kernel

_MOST_GROWTH = 8
"""A block that is widened and given a child is under this many times its old size."""
_NO_GAP = -1


@inline
def _copy_symbols(source: Bytes, start: int, arena: Bytes, chain: int) -> None:
    """Fill a new chain with symbols of its own width, from the offset `start` of `source`."""
    target, length, width = open_chain(arena, chain)
    for i in range(length):
        put(arena, target + i * width, width, get(source, start + i * width, width))


@inline
def _reshape(
    arena: Bytes, allocator: Ints, link_offset: int, gap: int, symbol: int, count: int, link: int
) -> None:
    """Widen the block at a link, if there is one, so that it can hold a symbol and a count.

    Unless `gap` is `_NO_GAP`, also make room at that index for one more child. Every child is
    copied once.
    """
    node = get(arena, link_offset, LINK_BYTES)
    old = open_block(arena, node)
    symbol_bytes = max(width_of(symbol), old.symbol) if node else width_of(symbol)
    count_bytes = max(width_of(count), old.counter) if node else width_of(count)
    size = old.size if gap == _NO_GAP else old.size + 1
    old_bytes = BLOCK_HEAD + old.size * old.stride
    new_bytes = BLOCK_HEAD + size * (symbol_bytes + count_bytes + link)
    target = node
    if node == 0 or size_class(new_bytes) != size_class(old_bytes):
        target = allocate(arena, allocator, new_bytes)
    write_head(arena, target, size, symbol_bytes, count_bytes, link)
    new = open_block(arena, target)
    for index in range(old.size - 1, -1, -1):  # from the end, as it may be growing in place
        new_index = index + 1 if gap != _NO_GAP and index >= gap else index
        set_child(arena, new, new_index, *child(arena, old, index))
    if node and target != node:
        release(arena, allocator, node, old_bytes)
    put(arena, link_offset, LINK_BYTES, target)


@inline
def _split(arena: Bytes, allocator: Ints, link_offset: int, count: int, link: int) -> None:
    """Turn the first n-gram of the chain at a link into a block. The rest is copied once."""
    chain = get(arena, link_offset, LINK_BYTES)
    start, length, width = open_chain(arena, chain)
    symbol = get(arena, start, width)
    rest = 0
    if length > 1:
        rest = new_chain(arena, allocator, length - 1, width)
        _copy_symbols(arena, start + width, arena, rest)
    release(arena, allocator, chain, CHAIN_HEAD + length * width)
    node = allocate(arena, allocator, BLOCK_HEAD + width_of(symbol) + width_of(count) + link)
    write_head(arena, node, 1, width_of(symbol), width_of(count), link)
    set_child(arena, open_block(arena, node), 0, symbol, count, rest)
    put(arena, link_offset, LINK_BYTES, node)


@inline
def _is_the_chain(arena: Bytes, chain: int, symbols: Ints) -> bool:
    """Whether a chain holds exactly these symbols. It costs one load for each."""
    start, length, width = open_chain(arena, chain)
    for i in range(min(length, len(symbols))):
        if get(arena, start + i * width, width) != symbols[i]:
            return False
    return length == len(symbols)


@inline
def _write_chain(arena: Bytes, allocator: Ints, link_offset: int, symbols: Ints) -> None:
    """Make a chain of some symbols, as narrow as the largest allows, and link to it."""
    largest = 0
    for symbol in symbols:
        largest = max(largest, symbol)
    width = width_of(largest)
    chain = new_chain(arena, allocator, len(symbols), width)
    for i in range(len(symbols)):
        put(arena, UNIT * chain + CHAIN_HEAD + i * width, width, symbols[i])
    put(arena, link_offset, LINK_BYTES, chain)


@inline
def _add(
    arena: Bytes, allocator: Ints, window: Ints, counted: int, order: int, weight: int
) -> None:
    """Add a weight to each prefix of a window that is longer than `counted`.

    `window` holds at most `order` symbols. Each costs a binary search, and a copy of its block if
    it is new there or its count outgrows its field.
    """
    link_offset = ROOT
    old_count = 0  # what the prefix that has been followed so far had before this window
    for depth in range(len(window)):
        node = get(arena, link_offset, LINK_BYTES)
        link = link_bytes(depth, order)
        if node == 0 and depth > 0 and old_count == 0:
            _write_chain(arena, allocator, link_offset, window[depth:])
            return
        if node and is_chain(arena, node):
            if depth > counted and _is_the_chain(arena, node, window[depth:]):
                return  # a chain shares its parent's count, which has just been raised
            _split(arena, allocator, link_offset, old_count, link)
        block = open_block(arena, get(arena, link_offset, LINK_BYTES))
        symbol = window[depth]
        index, found = search(arena, block, symbol)
        _, old_count, below = child(arena, block, index) if found else (0, 0, 0)
        count = old_count + weight if depth >= counted else old_count
        if not found or width_of(count) > block.counter:
            gap = _NO_GAP if found else index
            _reshape(arena, allocator, link_offset, gap, symbol, count, link)
            block = open_block(arena, get(arena, link_offset, LINK_BYTES))
            set_child(arena, block, index, symbol, count, below)
        else:
            put(arena, block.start + index * block.stride + block.symbol, block.counter, count)
        link_offset = link_of(block, index)
    rest = get(arena, link_offset, LINK_BYTES) if len(window) < order else 0
    if rest and is_chain(arena, rest):  # the window stopped short, so the counts below now differ
        _split(arena, allocator, link_offset, old_count, link_bytes(len(window), order))


@kernel
def add_windows(
    arena: Bytes, allocator: Ints, symbols: Ints, old: int, first: int, order: int, weight: int
) -> int:
    """Count the n-grams that start at `first` or later, and end after the first `old` symbols.

    Return the position reached, which is short of the end if the arena needs to grow. Each position
    costs one walk down the trie.
    """
    end = first
    for start in range(first, len(symbols)):
        most_new_units = order * (_MOST_GROWTH * allocator[LARGEST] + 2 * order)
        if UNIT * (allocator[USED] + most_new_units) + SLACK > len(arena):
            return start
        end = max(end, start + 1)
        while end < min(start + order, len(symbols)) and symbols[end - 1] != END:
            end += 1
        _add(arena, allocator, symbols[start:end], max(old - start, 0), order, weight)
    return len(symbols)


@inline
def _copy_block(source: Bytes, node: int, least: int, arena: Bytes, allocator: Ints) -> int:
    """Copy the children with a count of `least` or more. Return the new block, or 0 if none has.

    The copy's links still name nodes of `source`. The block is read twice.
    """
    old = open_block(source, node)
    size = 0
    for index in range(old.size):
        _, count, _ = child(source, old, index)
        if count >= least:
            size += 1
    if size == 0:
        return 0
    copy = allocate(arena, allocator, BLOCK_HEAD + size * old.stride)
    write_head(arena, copy, size, old.symbol, old.counter, old.link)
    new = open_block(arena, copy)
    kept = 0
    for index in range(old.size):
        symbol, count, below = child(source, old, index)
        if count >= least:
            set_child(arena, new, kept, symbol, count, below)
            kept += 1
    return copy


@kernel
def copy_frequent(source: Bytes, least: int, order: int, arena: Bytes, allocator: Ints) -> None:
    """Copy the n-grams with a count of `least` or more into an empty arena that is no smaller.

    It is one depth-first walk of the nodes that are kept.
    """
    path = np.zeros(order + 1, np.int64)  # the copied block at each depth
    next_child = np.zeros(order + 1, np.int64)
    depth = -1
    link_offset = ROOT
    node = get(source, ROOT, LINK_BYTES)
    while True:
        copy = 0
        if node and is_chain(source, node):
            start, length, width = open_chain(source, node)
            copy = new_chain(arena, allocator, length, width)
            _copy_symbols(source, start, arena, copy)
        elif node and depth + 1 < order:
            copy = _copy_block(source, node, least, arena, allocator)
            if copy and open_block(arena, copy).link:
                depth += 1
                path[depth] = copy
                next_child[depth] = 0
        put(arena, link_offset, LINK_BYTES, copy)
        while depth >= 0 and next_child[depth] >= open_block(arena, path[depth]).size:
            depth -= 1
        if depth < 0:
            return
        link_offset = link_of(open_block(arena, path[depth]), next_child[depth])
        node = get(arena, link_offset, LINK_BYTES)
        next_child[depth] += 1
