"""Looking up the counts of whole items. None is longer than the model's order."""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.jit import kernel
from gramserve.scoring.matching import BLOCK, choose, match, new_matches, new_probes
from gramserve.scoring.stream import GAP, Stream
from gramserve.stores import registry
from gramserve.stores.protocol import ABSENT
from gramserve.succinct.intrinsics import as_int
from gramserve.table.table import Value

_COUNT = int(Value.COUNT)


@kernel
def counts_by_matching(memory: Bytes, layout: Array, stream: Stream, gaps: Ints) -> Ints:
    """For any store: match all of each item's substrings."""
    top = len(layout)
    counts = np.zeros(len(gaps), np.int64)
    matches = new_matches(len(stream), top)
    item_at = np.empty(len(matches.lengths), np.int64)
    first = start = 0
    while first < len(gaps):
        last = first
        while last + 1 < len(gaps) and gaps[last + 1] - start < BLOCK:
            last += 1
        match(memory, layout, stream[start : gaps[last]], matches)
        at = 0
        for item in range(first, last + 1):  # forget each match that is not of a whole item
            end = gaps[item] - start
            whole = end > at and matches.lengths[end - 1] == end - at
            matches.lengths[at : end - whole] = 0
            item_at[end - whole], at = item, end + 1
        for order in range(1, top + 1):
            count = choose(matches, order, 0, order, order)
            registry.read(memory, layout, order, _COUNT, count, matches.probes)
            for i in range(count):
                counts[item_at[matches.asked[i]]] = max(matches.probes.values[i], 0)
        first, start = last + 1, gaps[last] + 1
    return counts


@kernel
def counts_by_name(memory: Bytes, layout: Array, stream: Stream, gaps: Ints) -> Ints:
    """For a store that has `node_of`: one look-up an item."""
    counts = np.zeros(len(gaps), np.int64)
    size = min(len(gaps), BLOCK) + 1
    probes, asked = new_probes(size), np.empty(size, np.int64)
    for first in range(0, len(gaps), BLOCK):
        for order in range(1, len(layout) + 1):
            count = 0
            for item in range(first, min(first + BLOCK, len(gaps))):
                asked[count] = item
                count += gaps[item] - (gaps[item - 1] + 1 if item else 0) == order
            known = 0
            for i in range(count):
                words = stream[gaps[asked[i]] - order : gaps[asked[i]]]
                context = smallest = as_int(words[0])
                for word in words[1:-1]:
                    context, smallest = registry.node_of(layout, context, word), min(smallest, word)
                probes.contexts[known], probes.words[known] = context, words[-1]
                probes.nodes[known] = probes.places[known] = words[-1]
                asked[known] = asked[i]
                known += min(smallest, words[-1]) != GAP
            if order > 1:
                registry.find(memory, layout, order, known, probes)
            found = 0
            for i in range(known):
                asked[found], probes.nodes[found] = asked[i], probes.nodes[i]
                probes.places[found] = probes.places[i]
                found += probes.places[i] != ABSENT
            registry.read(memory, layout, order, _COUNT, found, probes)
            for i in range(found):
                counts[asked[i]] = max(probes.values[i], 0)
    return counts


@kernel
def symbols_at(memory: Bytes, layout: Array, order: int, value: int, nodes: Ints) -> Ints:
    """Read a value of the nodes that `Store.ngrams` lists."""
    probes = new_probes(len(nodes))
    for i in range(len(nodes)):
        probes.nodes[i] = probes.places[i] = nodes[i]
    registry.read(memory, layout, order, value, len(nodes), probes)
    return probes.values[: len(nodes)].copy()
