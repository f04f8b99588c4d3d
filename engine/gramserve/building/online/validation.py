"""Checking a saved online trie, once, as it is loaded.

The kernels that train and prune trust the arena: they follow its links and write where its free
lists say. A file's checksums show only that it is as it was written, and anyone can write one.
"""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.building.online.arena import (
    ALLOCATOR_SIZE,
    BLOCK_HEAD,
    CHAIN_HEAD,
    FREE_LISTS,
    LARGEST,
    LINK_BYTES,
    ROOT,
    SLACK,
    UNIT,
    USED,
    child,
    get,
    is_chain,
    link_bytes,
    open_block,
    open_chain,
    size_class,
    units_on_list,
)
from gramserve.building.online.counter import Counter
from gramserve.building.online.symbols import is_symbol
from gramserve.runtime.jit import inline, kernel

_SOUND, _OUTSIDE, _OVERLAP, _WRONG_DEPTH, _EMPTY, _BAD_SYMBOL, _BAD_COUNT, _BAD_ALLOCATOR = range(8)
_REASONS = {
    _OUTSIDE: "a node lies outside its section",
    _OVERLAP: "two nodes overlap, or one is linked twice",
    _WRONG_DEPTH: "its nodes do not match its order",
    _EMPTY: "a node is empty",
    _BAD_SYMBOL: "its characters are invalid or out of order",
    _BAD_COUNT: "a count is out of range",
    _BAD_ALLOCATOR: "its record of free space does not match its nodes",
}


def find_fault(counter: Counter, recent: Ints, total: int) -> str | None:
    """Say what is wrong with a loaded trie, or return None if it is safe to use.

    `recent` is the learner's context, and `total` is the weight of all that it has learnt.
    """
    allocator = counter.allocator
    if len(allocator) != ALLOCATOR_SIZE or allocator[USED] < 1:
        return _REASONS[_BAD_ALLOCATOR]
    if counter.used_bytes + SLACK != len(counter.arena):
        return _REASONS[_BAD_ALLOCATOR]
    if len(recent) >= counter.order:
        return _REASONS[_WRONG_DEPTH]
    return _REASONS.get(_check(counter.arena, allocator, recent, counter.order, total))


@kernel
def _check(arena: Bytes, allocator: Ints, recent: Ints, order: int, total: int) -> int:
    """Return the first fault, or `_SOUND`. It reads each node once, and needs a byte per unit."""
    for symbol in recent:
        if not is_symbol(symbol):
            return _BAD_SYMBOL
    claimed = np.zeros(allocator[USED], np.uint8)
    path = np.zeros(order, np.int64)
    next_child = np.zeros(order, np.int64)
    fault, largest_in_use = _check_trie(arena, claimed, path, next_child, total)
    if fault:
        return fault
    fault, largest_free = _check_free_lists(arena, allocator, claimed)
    if fault:
        return fault
    # Training makes room by this figure. With less it would overrun, and with more waste memory.
    return _SOUND if allocator[LARGEST] == max(largest_in_use, largest_free) else _BAD_ALLOCATOR


@inline
def _check_trie(
    arena: Bytes, claimed: Bytes, path: Ints, next_child: Ints, total: int
) -> tuple[int, int]:
    """Walk the trie depth first. Return a fault, and the units of the largest node.

    `path` and `next_child` are the stack: for each order, an open block and the child to visit.
    """
    order = len(path)
    depth = largest = 0
    node = get(arena, ROOT, LINK_BYTES)
    while True:
        if node:
            fault, units = _check_node(arena, claimed, node, depth, order, total)
            if fault:
                return fault, largest
            largest = max(largest, units)
            if not is_chain(arena, node) and open_block(arena, node).link:
                path[depth] = node
                next_child[depth] = 0
                depth += 1
        while depth > 0 and next_child[depth - 1] == open_block(arena, path[depth - 1]).size:
            depth -= 1
        if depth == 0:
            return _SOUND, largest
        _, _, node = child(arena, open_block(arena, path[depth - 1]), next_child[depth - 1])
        next_child[depth - 1] += 1


@inline
def _check_node(
    arena: Bytes, claimed: Bytes, node: int, depth: int, order: int, total: int
) -> tuple[int, int]:
    """Claim and read a node whose context has `depth` symbols. Return a fault, and its units."""
    if node >= len(claimed):
        return _OUTSIDE, 0
    if is_chain(arena, node):
        _, length, width = open_chain(arena, node)
        units, _ = size_class(CHAIN_HEAD + length * width)
        return _claim(claimed, node, units) or _check_chain(arena, node, depth, order), units
    block = open_block(arena, node)
    units, _ = size_class(BLOCK_HEAD + block.size * block.stride)
    return _claim(claimed, node, units) or _check_block(arena, node, depth, order, total), units


@inline
def _claim(claimed: Bytes, node: int, units: int) -> int:
    """Mark a node's units in `claimed`. None can be claimed twice, so every walk ends."""
    if not 0 < node <= len(claimed) - units:
        return _OUTSIDE
    for unit in range(node, node + units):
        if claimed[unit]:
            return _OVERLAP
        claimed[unit] = 1
    return _SOUND


@inline
def _check_chain(arena: Bytes, node: int, depth: int, order: int) -> int:
    """Read a chain's symbols. It takes its count from its parent, so it cannot be the root."""
    start, length, width = open_chain(arena, node)
    if length == 0:
        return _EMPTY
    if depth == 0 or depth + length > order:
        return _WRONG_DEPTH
    for i in range(length):
        if not is_symbol(get(arena, start + i * width, width)):
            return _BAD_SYMBOL
    return _SOUND


@inline
def _check_block(arena: Bytes, node: int, depth: int, order: int, total: int) -> int:
    """Read a block's children. Their symbols must ascend, and their counts fit within `total`."""
    block = open_block(arena, node)
    if block.size == 0:
        return _EMPTY
    if block.link != link_bytes(depth, order):
        return _WRONG_DEPTH
    previous = -1
    remaining = total
    for index in range(block.size):
        symbol, count, _ = child(arena, block, index)
        if symbol <= previous or not is_symbol(symbol):
            return _BAD_SYMBOL
        if not 0 < count <= remaining:
            return _BAD_COUNT
        previous = symbol
        remaining -= count
    return _SOUND


@inline
def _check_free_lists(arena: Bytes, allocator: Ints, claimed: Bytes) -> tuple[int, int]:
    """Claim each freed node. Return a fault, and the units of the largest."""
    largest = 0
    for free_list in range(FREE_LISTS, ALLOCATOR_SIZE):
        units = units_on_list(free_list)
        node = allocator[free_list]
        while node:
            if units == 0 or _claim(claimed, node, units):
                return _BAD_ALLOCATOR, largest
            largest = max(largest, units)
            node = get(arena, UNIT * node, LINK_BYTES)
    return _SOUND, largest
