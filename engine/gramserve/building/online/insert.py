"""Kernels that change the online trie: adding n-grams, and pruning."""

import numpy as np

from gramserve.arrays import Bytes, Ints
from gramserve.building.online.arena import (
    BLOCK_HEAD,
    CHAIN_HEAD,
    LARGEST,
    LINK_BYTES,
    ROOT,
    UNIT,
    USED,
    allocate,
    child,
    get,
    is_chain,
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


@inline
def _reshape(
    arena: Bytes, books: Ints, holder: int, gap: int, symbol: int, count: int, link: int
) -> None:
    """Widen the block that `holder` links to, if any, for a symbol and a count.

    If `gap` is not -1, also make room there for one more child.
    """
    node = get(arena, holder, LINK_BYTES)
    old, symbols, counters = open_block(arena, node), width_of(symbol), width_of(count)
    if node:
        symbols, counters = max(symbols, old.symbol), max(counters, old.counter)
    size, old_bytes = old.size + (gap >= 0), BLOCK_HEAD + old.size * old.stride
    new_bytes, target = BLOCK_HEAD + size * (symbols + counters + link), node
    if node == 0 or size_class(new_bytes)[0] != size_class(old_bytes)[0]:
        target = allocate(arena, books, new_bytes)
    write_head(arena, target, size, symbols, counters, link)
    new = open_block(arena, target)
    for index in range(old.size - 1, -1, -1):  # from the end, as it may be growing in place
        set_child(arena, new, index + (0 <= gap <= index), *child(arena, old, index))
    if node and target != node:
        release(arena, books, node, old_bytes)
    put(arena, holder, LINK_BYTES, target)


@inline
def _split(arena: Bytes, books: Ints, holder: int, count: int, link: int) -> None:
    """Turn the first n-gram of the chain that `holder` links to into a block."""
    chain, rest = get(arena, holder, LINK_BYTES), 0
    start, length, width = open_chain(arena, chain)
    symbol = get(arena, start, width)
    if length > 1:
        rest = new_chain(arena, books, length - 1, width)
        for i in range(length - 1):
            put(
                arena,
                UNIT * rest + CHAIN_HEAD + i * width,
                width,
                get(arena, start + (i + 1) * width, width),
            )
    release(arena, books, chain, CHAIN_HEAD + length * width)
    node = allocate(arena, books, BLOCK_HEAD + width_of(symbol) + width_of(count) + link)
    write_head(arena, node, 1, width_of(symbol), width_of(count), link)
    set_child(arena, open_block(arena, node), 0, symbol, count, rest)
    put(arena, holder, LINK_BYTES, node)


@inline
def _is_the_chain(arena: Bytes, chain: int, symbols: Ints) -> bool:
    start, length, width = open_chain(arena, chain)
    for i in range(min(length, len(symbols))):
        if get(arena, start + i * width, width) != symbols[i]:
            return False
    return length == len(symbols)


@inline
def _write_chain(arena: Bytes, books: Ints, holder: int, symbols: Ints) -> None:
    largest = 0
    for symbol in symbols:
        largest = max(largest, symbol)
    width = width_of(largest)
    chain = new_chain(arena, books, len(symbols), width)
    for i in range(len(symbols)):
        put(arena, UNIT * chain + CHAIN_HEAD + i * width, width, symbols[i])
    put(arena, holder, LINK_BYTES, chain)


@inline
def _add(arena: Bytes, books: Ints, window: Ints, counted: int, order: int, weight: int) -> None:
    """Add a weight to each prefix of a window that is longer than `counted`."""
    holder, before = ROOT, 0
    for depth in range(len(window)):
        node, link = get(arena, holder, LINK_BYTES), LINK_BYTES * (depth < order - 1)
        if node == 0 and depth and before == 0:
            _write_chain(arena, books, holder, window[depth:])
            return
        if node and is_chain(arena, node):
            if depth > counted and _is_the_chain(arena, node, window[depth:]):
                return
            _split(arena, books, holder, before, link)
        block, symbol = open_block(arena, get(arena, holder, LINK_BYTES)), window[depth]
        index, found = search(arena, block, symbol)
        _, before, below = child(arena, block, index) if found else (0, 0, 0)
        count = before + weight * (depth >= counted)
        if not found or width_of(count) > block.counter:
            _reshape(arena, books, holder, -1 if found else index, symbol, count, link)
            block = open_block(arena, get(arena, holder, LINK_BYTES))
            set_child(arena, block, index, symbol, count, below)
        else:
            put(arena, block.start + index * block.stride + block.symbol, block.counter, count)
        holder = link_of(block, index)
    rest = get(arena, holder, LINK_BYTES) if len(window) < order else 0
    if rest and is_chain(arena, rest):  # the window stopped short, so the counts below now differ
        _split(arena, books, holder, before, LINK_BYTES * (len(window) < order - 1))


@kernel
def add_windows(
    arena: Bytes, books: Ints, symbols: Ints, old: int, first: int, order: int, weight: int
) -> int:
    """Count the n-grams that start at `first` or later, and end after the first `old` symbols.

    Return the position reached, which is short of the end if the arena needs to grow.
    """
    end = first
    for start in range(first, len(symbols)):
        if UNIT * (books[USED] + order * (_MOST_GROWTH * books[LARGEST] + 2 * order)) + 16 > len(
            arena
        ):
            return start
        end = max(end, start + 1)
        while end < min(start + order, len(symbols)) and symbols[end - 1] != END:
            end += 1
        _add(arena, books, symbols[start:end], max(old - start, 0), order, weight)
    return len(symbols)


@kernel
def copy_frequent(source: Bytes, least: int, order: int, arena: Bytes, books: Ints) -> None:
    """Copy into an empty arena, no smaller, the n-grams with at least a count."""
    path = np.zeros((order + 1, 2), np.int64)  # for each depth: a copied block, its next child
    depth, holder, node = -1, ROOT, get(source, ROOT, LINK_BYTES)
    while True:
        copy = 0
        if node and is_chain(source, node):
            start, length, width = open_chain(source, node)
            copy = new_chain(arena, books, length, width)
            for i in range(length):
                put(
                    arena,
                    UNIT * copy + CHAIN_HEAD + i * width,
                    width,
                    get(source, start + i * width, width),
                )
        elif node and depth + 1 < order:
            old, size = open_block(source, node), 0
            for index in range(old.size):
                size += child(source, old, index)[1] >= least
            if size:
                copy = allocate(arena, books, BLOCK_HEAD + size * old.stride)
                write_head(arena, copy, size, old.symbol, old.counter, old.link)
                size = 0
                for index in range(old.size):
                    if child(source, old, index)[1] >= least:
                        set_child(arena, open_block(arena, copy), size, *child(source, old, index))
                        size += 1
                if old.link:
                    depth += 1
                    path[depth, 0], path[depth, 1] = copy, 0
        put(arena, holder, LINK_BYTES, copy)
        while depth >= 0 and path[depth, 1] >= open_block(arena, path[depth, 0]).size:
            depth -= 1
        if depth < 0:
            return
        holder = link_of(open_block(arena, path[depth, 0]), path[depth, 1])
        node = get(arena, holder, LINK_BYTES)
        path[depth, 1] += 1
