"""The compact trie: the nodes of `stores.trie`, in a third of the space. It is exact.

A node is still a row of its order, but has a *label* in place of its suffix pointer: the place of
its suffix among that one's siblings (the context remapping of Pibiri and Venturini, 2017). Scoring
has just found the suffix, so it knows the place. Few words follow a long context, so labels are
small, and for the higher orders mostly 0. A bigram's label is its last word.

    labels      a patched array. Those of the lowest orders, whose searches are the longest, are
                plainly packed.
    children    a ranges array (not at the top order)
    each value  a patched array of its codes, of which the most frequent are the smallest

`succinct.blocks` describes those arrays. Unigrams' values and their ranking are as in the trie. In
a shard, every label is a word. A node does not lead to its suffix, so a state holds words.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Ints, Record, frozen
from gramserve.container.reader import Container
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.protocol import (
    PACKED_FIELDS,
    Link,
    Matches,
    Store,
    Value,
    layout_dtype,
    open_records,
    packed_of,
    register_listing,
    section_name,
)
from gramserve.stores.trie import RANKING, open_ranking, search_children, search_rows
from gramserve.stores.values import CODEBOOK_FIELDS, decode, decode_one, open_codebooks, open_dense
from gramserve.succinct import blocks, packed
from gramserve.succinct.blocks import Blocks
from gramserve.succinct.intrinsics import as_int, one_if, shift_right

# The layout has a row for each order and field: the three kinds of value, then these.
_LABELS, _CHILDREN = range(len(Value), len(Value) + 2)
_DTYPE = layout_dtype(*PACKED_FIELDS, *CODEBOOK_FIELDS, "compact_rows", "blocks")
_PLAIN = 0
"""In place of the offset of the blocks, for an array that is plainly packed."""


def open_layout(file: Container, parameters: dict[str, Any], sizes: Sequence[int]) -> Array:
    layout = np.zeros((len(sizes), RANKING + 1, 1), _DTYPE)
    for n, (size, saved) in enumerate(zip(sizes, parameters["orders"], strict=True), 1):
        rows = layout[n - 1, :, 0]
        rows["compact_rows"] = size
        in_blocks: dict[int, Value | str] = {_CHILDREN: "children"} if n < len(sizes) else {}
        if n == 1:
            open_dense(file, n, size, saved, rows)
        else:
            in_blocks |= {value: value for value in open_codebooks(file, n, saved, rows)}
        if "label_bits" in saved:
            open_records(
                file, section_name(n, "labels"), size, {_LABELS: saved["label_bits"]}, rows
            )
        elif n > 1:
            in_blocks[_LABELS] = "labels"
        for field, part in in_blocks.items():
            _open_blocks(file, section_name(n, part), size, field, rows)
    open_ranking(file, sizes[0], layout)
    return layout


def _open_blocks(file: Container, name: str, length: int, field: int, rows: Array) -> None:
    size = file.sections[name].size
    rows[field]["blocks"] = file.offset(name, size)
    entries, width = -(-length >> blocks.BLOCK_BITS), size.bit_length() + blocks.OFFSET_SHIFT
    open_records(file, f"{name}.directory", entries, {field: width}, rows)


@inline
def _blocks_of(row: Record) -> Blocks:
    """The array that a layout row points at."""
    return Blocks(packed_of(row), row.blocks)


@inline
def find(memory: Bytes, layout: Array, order: int, count: int, matches: Matches) -> None:
    """Do `protocol.find`: search each context's children for the place of the n-gram's suffix.

    Each read is of a directory and then of a block, so each pass prefetches for the next.
    """
    positions, scratch = matches.positions, matches.scratch
    shorter, shorter_places = matches.nodes[order - 2], matches.places[order - 2]
    wanted, firsts, lows, sizes = search_rows(matches)
    entries = scratch[4]
    children = _blocks_of(layout[order - 2, _CHILDREN, 0])
    rows = layout[order - 1, 0, 0].compact_rows
    for i in range(count):
        blocks.fetch_entry(memory, children, shorter[positions[i] - 1])
    for i in range(count):
        entries[i] = blocks.entry_of(memory, children, shorter[positions[i] - 1])
        blocks.fetch_range(memory, children, entries[i])
    for i in range(count):
        position = positions[i]
        first, end = blocks.read_range(memory, children, entries[i], shorter[position - 1])
        first = max(first, 0)
        wanted[i] = shorter_places[position]
        firsts[i] = first
        lows[i] = first
        sizes[i] = min(min(end, rows) - first, wanted[i] + 1)  # a label is at least its own place
    labels = layout[order - 1, _LABELS, 0]
    if labels.blocks == _PLAIN:
        search_children(memory, packed_of(labels), order, count, matches)
    else:
        _search_patched(memory, _blocks_of(labels), order, count, matches)


@inline
def _search_patched(
    memory: Bytes, labels: Blocks, order: int, count: int, matches: Matches
) -> None:
    """End a `find` by searching among patched labels. The searches take a step in turn.

    Siblings' labels are distinct, so one that is d from the wanted one is at most d rows from it.
    """
    positions, scratch = matches.positions, matches.scratch
    wanted, firsts, lows, sizes = search_rows(matches)
    entries = scratch[4]
    under_way = scratch[5]
    middles = scratch[6]  # the row that each search looked at last,
    shortfalls = scratch[7]  # and how far its label was below the wanted one
    searching = 0
    for i in range(count):
        middles[i] = lows[i] + (sizes[i] >> 1)
        shortfalls[i] = 1
        blocks.fetch_entry(memory, labels, middles[i])
        under_way[searching] = i
        searching += one_if(sizes[i] > 0)
    while searching:
        for turn in range(searching):
            i = under_way[turn]
            middles[i] = lows[i] + (sizes[i] >> 1)
            entries[i] = blocks.entry_of(memory, labels, middles[i])
            blocks.fetch_patched(memory, labels, entries[i], middles[i])
        for turn in range(searching):
            i = under_way[turn]
            shortfalls[i] = wanted[i] - blocks.read_patched(memory, labels, entries[i], middles[i])
        still_searching = 0
        for turn in range(searching):
            i = under_way[turn]
            low, size, middle, short_by = lows[i], sizes[i], middles[i], shortfalls[i]
            # Which way a search goes cannot be predicted, so both ways are one formula.
            is_above = shift_right(-short_by, 63)
            end = min(low + size, middle + max(short_by, 0) + is_above)
            low = max(low, middle + min(short_by, 0) + is_above)
            lows[i] = low
            sizes[i] = end - low
            under_way[still_searching] = i
            still_searching += one_if(end > low)
        searching = still_searching
    nodes, places = matches.nodes[order - 1], matches.places[order - 1]
    for i in range(count):
        position = positions[i]
        nodes[position] = middles[i]
        places[position] = middles[i] - firsts[i]
        matches.lengths[position] += one_if(shortfalls[i] == 0)


@inline
def read(
    memory: Bytes, layout: Array, order: int, value: int, count: int, matches: Matches
) -> None:
    """Do `protocol.read`: decode each node's value, from a directory entry and a block."""
    row = layout[order - 1, value, 0]
    codes, nodes = _blocks_of(row), matches.nodes[order - 1]
    positions, values = matches.positions, matches.values
    for i in range(count):
        blocks.fetch_entry(memory, codes, nodes[positions[i]])
    for i in range(count):
        values[i] = blocks.entry_of(memory, codes, nodes[positions[i]])
        blocks.fetch_patched(memory, codes, values[i], nodes[positions[i]])
    for i in range(count):
        values[i] = blocks.read_patched(memory, codes, values[i], nodes[positions[i]])
    decode(memory, row, count, values)


@inline
def _number_of(memory: Bytes, row: Record, node: int) -> int:
    """Read one number from a layout row's array, which is plainly packed or else patched."""
    if row.blocks == _PLAIN:
        return packed.read(memory, packed_of(row), node)
    array = _blocks_of(row)
    return blocks.read_patched(memory, array, blocks.entry_of(memory, array, node), node)


@inline
def _symbol_of(memory: Bytes, layout: Array, order: int, value: int, node: int) -> int:
    """Do `protocol.symbol_of`: read and decode one kind of value of one node."""
    row = layout[order - 1, value, 0]
    return decode_one(memory, row, _number_of(memory, row, node))


@inline
def _suffix_among(memory: Bytes, layout: Array, order: int, node: int, first: int) -> int:
    """Do `protocol.suffix_among`: a node's label is its suffix's distance from `first`."""
    return first + _number_of(memory, layout[order - 1, _LABELS, 0], node)


@inline
def _children_of(memory: Bytes, layout: Array, order: int, node: int) -> tuple[int, int]:
    """Do `protocol.children_of`: give the rows at which a node's children start and end."""
    rows = as_int(layout[order, 0, 0].compact_rows)
    if order == 0:
        return 0, rows
    children = _blocks_of(layout[order - 1, _CHILDREN, 0])
    first, end = blocks.read_range(memory, children, blocks.entry_of(memory, children, node), node)
    return max(first, 0), min(end, rows)


def links(memory: Bytes, layout: Array, order: int, rows: Ints, link: Link) -> Ints:
    """Return the row, one order down, of the context or the suffix of each of `rows`.

    A row's suffix is a child of its context's suffix, so it is found from the bigram up.
    """
    ascending, which = np.unique(rows, return_inverse=True)
    path = [frozen(ascending)]
    for n in range(order, order - 1 if link == "context" else 2, -1):
        contexts = np.empty(len(ascending), np.int64)
        _find_contexts(memory, layout, n, path[-1], contexts)
        path.append(frozen(contexts))
    if link == "context":
        return contexts.take(which)
    suffixes = np.zeros(len(ascending), np.int64)
    for n, nodes in enumerate(reversed(path), 2):
        _find_suffixes(memory, layout, n, nodes, suffixes)
    return suffixes.take(which)


@kernel
def _find_contexts(memory: Bytes, layout: Array, order: int, rows: Ints, contexts: Ints) -> None:
    """Set the context of each of `rows`, which ascend. Each search gallops on from the last."""
    last = layout[order - 2, 0, 0].compact_rows - 1
    context = 0
    for i in range(len(rows)):
        step = 1
        while context < last and _children_of(memory, layout, order - 1, context)[1] <= rows[i]:
            ahead = min(context + step, last)
            if step > 1 and _children_of(memory, layout, order - 1, ahead)[0] > rows[i]:
                step = 1
            else:
                context, step = ahead, 2 * step
        contexts[i] = context


@kernel
def _find_suffixes(memory: Bytes, layout: Array, order: int, nodes: Ints, suffixes: Ints) -> None:
    """Replace the suffix of each node's context, in `suffixes`, with the node's own."""
    for i in range(len(nodes)):
        first, _ = _children_of(memory, layout, order - 2, suffixes[i])
        suffixes[i] = _suffix_among(memory, layout, order, nodes[i], first)


register_listing(_DTYPE, _children_of, _suffix_among, _symbol_of)
STORE = Store(dtype=_DTYPE, open=open_layout, find=find, read=read, links=links, lookup_cost=2)
