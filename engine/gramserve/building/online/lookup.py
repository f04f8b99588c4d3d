"""Kernels that read the online trie. An array of `places` has a `Place` in each row."""

from typing import NamedTuple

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


class Place(NamedTuple):
    """Where an n-gram leads in the trie."""

    node: int
    """The node that holds its children, or 0 if it has none."""
    passed: int
    """If `node` is a chain, how many of its symbols the n-gram includes."""
    occurrences: int
    """The n-gram's count."""


PLACE_COLUMNS = len(Place._fields)
NODE, PASSED, OCCURRENCES = range(PLACE_COLUMNS)


@inline
def _read_place(places: Ints, row: int) -> Place:
    """Read a row of an array of places."""
    return Place(places[row, NODE], places[row, PASSED], places[row, OCCURRENCES])


@inline
def _write_place(places: Ints, row: int, place: Place) -> None:
    """Write a row of an array of places."""
    places[row, NODE] = place.node
    places[row, PASSED] = place.passed
    places[row, OCCURRENCES] = place.occurrences


@inline
def _root(arena: Bytes) -> Place:
    """The place of the empty n-gram."""
    return Place(get(arena, ROOT, LINK_BYTES), 0, 0)


@inline
def _children(arena: Bytes, place: Place) -> int:
    """How many children a place has, read from the head of its node."""
    if place.node and is_chain(arena, place.node):
        return 1
    return open_block(arena, place.node).size


@inline
def _nth(arena: Bytes, place: Place, index: int) -> tuple[int, Place]:
    """Return a child's symbol and place, in constant time."""
    if is_chain(arena, place.node):
        start, length, width = open_chain(arena, place.node)
        symbol = get(arena, start + place.passed * width, width)
        if place.passed + 1 < length:
            return symbol, Place(place.node, place.passed + 1, place.occurrences)
        return symbol, Place(0, 0, place.occurrences)
    symbol, count, node = child(arena, open_block(arena, place.node), index)
    return symbol, Place(node, 0, count)


@inline
def _follow(arena: Bytes, place: Place, symbol: int) -> Place:
    """The place after a symbol, by one binary search. Its count is 0 if there is none."""
    if place.node == 0:
        return Place(0, 0, 0)
    index, found = 0, True
    if not is_chain(arena, place.node):
        index, found = search(arena, open_block(arena, place.node), symbol)
    if found:
        own, after = _nth(arena, place, index)
        if own == symbol:
            return after
    return Place(0, 0, 0)


@inline
def _extensions(arena: Bytes, place: Place) -> tuple[int, int]:
    """Return the total count of a place's children, and how many there are.

    It reads every child. <s> is left out, since it is never predicted.
    """
    total = kinds = 0
    for index in range(_children(arena, place)):
        symbol, after = _nth(arena, place, index)
        if symbol != BEGIN:
            total += after.occurrences
            kinds += 1
    return total, kinds


@kernel
def find_places(arena: Bytes, symbols: Ints, offsets: Ints, places: Ints, totals: Ints) -> None:
    """Set each item's place, and in `totals` the total count of its extensions.

    Item i is `symbols[offsets[i]:offsets[i + 1]]`. It costs a binary search for each symbol, and a
    pass over its children.
    """
    for item in range(len(places)):
        place = _root(arena)
        for symbol in symbols[offsets[item] : offsets[item + 1]]:
            place = _follow(arena, place, symbol)
        _write_place(places, item, place)
        totals[item], _ = _extensions(arena, place)


@kernel
def gather_evidence(
    arena: Bytes, symbols: Ints, starts: Ints, counts: Ints, totals: Ints, kinds: Ints
) -> None:
    """Fill in `counts`, `totals` and `kinds`, the arrays of an `Evidence`, for each symbol.

    No context reaches back past an </s>, or past a symbol at which `starts` is not 0. Each n-gram
    costs a pass over its context's children.
    """
    root, order = _root(arena), len(counts)
    root_total, root_kinds = _extensions(arena, root)
    for first in range(len(symbols)):
        totals[0, first], kinds[0, first] = root_total, root_kinds
        place = _follow(arena, root, symbols[first])
        counts[0, first] = place.occurrences
        for last in range(first + 1, min(first + order, len(symbols))):
            if place.node == 0 or starts[last] or symbols[last - 1] == END:
                break
            context_length = last - first
            totals[context_length, last], kinds[context_length, last] = _extensions(arena, place)
            place = _follow(arena, place, symbols[last])
            counts[context_length, last] = place.occurrences


@kernel
def count_children(arena: Bytes, places: Ints, sizes: Ints) -> None:
    """Set `sizes` to the number of children of each place. Each costs one load."""
    for i in range(len(places)):
        sizes[i] = _children(arena, _read_place(places, i))


@kernel
def list_children(arena: Bytes, places: Ints, symbols: Ints, after: Ints) -> None:
    """List each place's children, one place after another, in constant time for each child.

    Their symbols go in `symbols`, and their places in `after`.
    """
    row = 0
    for i in range(len(places)):
        place = _read_place(places, i)
        for index in range(_children(arena, place)):
            symbols[row], own = _nth(arena, place, index)
            _write_place(after, row, own)
            row += 1
