"""Looking up the counts of whole items. None is longer than the model's order."""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.building.table.table import Value
from gramserve.query.scoring.matching import (
    ANY_LENGTH,
    BLOCK,
    choose,
    keep_found,
    match_longer,
    match_words,
    new_matches,
)
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import kernel
from gramserve.stores import registry
from gramserve.succinct.intrinsics import as_int

_COUNT = int(Value.COUNT)


@kernel
def counts_by_matching(
    memory: Bytes, layout: Array, stream: Stream, gaps: Ints, counts: Ints
) -> None:
    """For any store: match all of each item's substrings. `counts` starts as zeros."""
    top = len(layout)
    matches = new_matches(min(len(stream), BLOCK), top)
    item_at = np.empty(len(matches.at), np.int64)
    first = start = 0
    while first < len(gaps):
        last = first
        while last + 1 < len(gaps) and gaps[last + 1] - start < BLOCK:
            last += 1
        size, at = gaps[last] - start, 0
        match_words(stream[start : start + size], matches)
        match_longer(memory, layout, size, matches)
        for item in range(first, last + 1):  # forget each match that is not of a whole item
            end = gaps[item] - start
            whole = end > at and matches.lengths[end - 1] == end - at
            matches.lengths[at : end - whole] = 0
            item_at[end - whole], at = item, end + 1
        for order in range(1, top + 1):
            count = choose(matches, size, (order, order), (0, ANY_LENGTH), 0)
            registry.read(memory, layout, order, _COUNT, count, matches)
            for i in range(count):
                counts[item_at[matches.at[i]]] = max(matches.values[i], 0)
        first, start = last + 1, gaps[last] + 1


@kernel
def counts_by_name(memory: Bytes, layout: Array, stream: Stream, gaps: Ints, counts: Ints) -> None:
    """For a store that has `node_of`: one look-up an item, at a position after its context's."""
    matches = new_matches(2 * min(len(gaps), BLOCK), len(layout))
    nodes, places, lengths, at, values, _ = matches
    items = np.empty(len(at), np.int64)
    for first in range(0, len(gaps), BLOCK):
        for order in range(1, len(layout) + 1):
            count = 0
            for item in range(first, min(first + BLOCK, len(gaps))):
                items[count] = item
                count += gaps[item] - (gaps[item - 1] + 1 if item else 0) == order
            known = 0
            for i in range(count):
                end, position = gaps[items[i]], 2 * i + 1
                context = smallest = as_int(stream[end - order])
                for word in stream[end - order + 1 : end - 1]:
                    context, smallest = registry.node_of(layout, context, word), min(smallest, word)
                nodes[max(order - 2, 0), position - 1] = context
                nodes[0, position] = places[0, position] = stream[end - 1]
                at[known], lengths[position] = position, max(order - 1, 1)
                known += min(smallest, stream[end - 1]) != GAP
            if order > 1:
                registry.find(memory, layout, order, known, matches)
            found = keep_found(matches, order, known)
            registry.read(memory, layout, order, _COUNT, found, matches)
            for i in range(found):
                counts[items[at[i] >> 1]] = max(values[i], 0)


@kernel
def symbols_at(memory: Bytes, layout: Array, order: int, value: int, nodes: Ints) -> Ints:
    """Read a value of the nodes that are rows of the table."""
    symbols = np.empty(len(nodes), np.int64)
    matches = new_matches(BLOCK, len(layout))
    for first in range(0, len(nodes), BLOCK):
        count = min(BLOCK, len(nodes) - first)
        for i in range(count):
            matches.at[i], matches.nodes[order - 1, i] = i, nodes[first + i]
        registry.read(memory, layout, order, value, count, matches)
        for i in range(count):
            symbols[first + i] = matches.values[i]
    return symbols
