"""Kernels that read the online trie.

A place in it is three integers: a node, the symbols of it already passed if it is a chain, and the
count of the n-gram that led there.
"""

from gramserve.arrays import Bytes, Ints
from gramserve.building.online.arena import (
    LINK_BYTES,
    ROOT,
    child,
    get,
    is_chain,
    open_block,
    open_chain,
    search,
)
from gramserve.building.online.symbols import BEGIN, END
from gramserve.runtime.jit import inline, kernel

Place = tuple[int, int, int]


@inline
def _root(arena: Bytes) -> Place:
    return get(arena, ROOT, LINK_BYTES), 0, 0


@inline
def _children(arena: Bytes, place: Place) -> int:
    return 1 if place[0] and is_chain(arena, place[0]) else open_block(arena, place[0]).size


@inline
def _nth(arena: Bytes, place: Place, index: int) -> tuple[int, Place]:
    """Return a child's symbol and place."""
    node, passed, count = place
    if is_chain(arena, node):
        start, length, width = open_chain(arena, node)
        after = (node, passed + 1, count) if passed + 1 < length else (0, 0, count)
        return get(arena, start + passed * width, width), after
    symbol, count, node = child(arena, open_block(arena, node), index)
    return symbol, (node, 0, count)


@inline
def _follow(arena: Bytes, place: Place, symbol: int) -> Place:
    """The place after a symbol. Its count is 0 if there is none."""
    if place[0] == 0:
        return 0, 0, 0
    index, found = 0, True
    if not is_chain(arena, place[0]):
        index, found = search(arena, open_block(arena, place[0]), symbol)
    if found:
        own, after = _nth(arena, place, index)
        if own == symbol:
            return after
    return 0, 0, 0


@inline
def _extensions(arena: Bytes, place: Place) -> tuple[int, int]:
    """The total count of a place's children, and how many there are. <s> is not predicted."""
    total = kinds = 0
    for index in range(_children(arena, place)):
        symbol, after = _nth(arena, place, index)
        total, kinds = total + after[2] * (symbol != BEGIN), kinds + (symbol != BEGIN)
    return total, kinds


@kernel
def find_places(arena: Bytes, symbols: Ints, offsets: Ints, places: Ints, totals: Ints) -> None:
    """Set each item's place, and the total count of its extensions."""
    for item in range(len(places)):
        place = _root(arena)
        for symbol in symbols[offsets[item] : offsets[item + 1]]:
            place = _follow(arena, place, symbol)
        places[item, 0], places[item, 1], places[item, 2] = place
        totals[item] = _extensions(arena, place)[0]


@kernel
def gather_evidence(
    arena: Bytes, symbols: Ints, starts: Ints, counts: Ints, totals: Ints, kinds: Ints
) -> None:
    """Fill in the `Evidence` for each symbol. No context reaches back past an end or a start."""
    root, order = _root(arena), len(counts)
    root_total, root_kinds = _extensions(arena, root)
    for first in range(len(symbols)):
        totals[0, first], kinds[0, first] = root_total, root_kinds
        place = _follow(arena, root, symbols[first])
        counts[0, first] = place[2]
        for at in range(first + 1, min(first + order, len(symbols))):
            if place[0] == 0 or starts[at] or symbols[at - 1] == END:
                break
            totals[at - first, at], kinds[at - first, at] = _extensions(arena, place)
            place = _follow(arena, place, symbols[at])
            counts[at - first, at] = place[2]


@kernel
def count_children(arena: Bytes, places: Ints, many: Ints) -> None:
    for i in range(len(places)):
        many[i] = _children(arena, (places[i, 0], places[i, 1], places[i, 2]))


@kernel
def list_children(arena: Bytes, places: Ints, symbols: Ints, after: Ints) -> None:
    """List the symbols and places of each place's children, one place after another."""
    row = 0
    for i in range(len(places)):
        place = places[i, 0], places[i, 1], places[i, 2]
        for index in range(_children(arena, place)):
            symbols[row], own = _nth(arena, place, index)
            after[row, 0], after[row, 1], after[row, 2] = own
            row += 1
