"""Scoring by following suffix pointers (Carpenter, 2005, section 5), for a trie of characters.

The walk stands at the longest context that it has matched. It looks for the next character among
that node's daughters, and failing that adds the node's backoff and moves to its suffix. It can go
down no more often than it has gone up, so the time is linear in the text whatever the order.

One walk waits on memory at every step. So the stream is cut into lanes that take a step in turn.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.building.table.histogram import float_of
from gramserve.building.table.table import Value
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import trie

_LANES = 32
_PIECE = 1 << 14
"""Positions walked at a time, so that the lanes stay within the cache."""
_AHEAD = 24
_PROB, _BACKOFF = int(Value.PROB), int(Value.BACKOFF)
_AT, _FIRST, _END, _ORDER, _NODE, _LOW, _HIGH = range(7)
"""A lane's position, the range that it scores, its context, and that context's daughters."""


@inline
def _step(
    memory: Bytes,
    layout: Array,
    stream: Stream,
    lane: Ints,
    nodes: Ints,
    scores: Floats,
    lengths: Bytes,
) -> None:
    at, order, node = lane[_AT], lane[_ORDER], lane[_NODE]
    word, own = stream[at], at >= lane[_FIRST]
    found = word
    if word == GAP:
        order = -1
    elif order:
        found = trie.daughter_with(memory, layout, order + 1, lane[_LOW], lane[_HIGH], word)
        if found < 0:
            if own:
                scores[at] += float_of(trie.symbol_of(memory, layout, order, _BACKOFF, node))
            lane[_ORDER], lane[_NODE] = order - 1, trie.suffix_of(memory, layout, order, node)
            return
    order += 1
    if own:
        nodes[at], lengths[at] = found, order
    if order == len(layout):
        order, found = order - 1, trie.suffix_of(memory, layout, order, found)
    lane[_AT], lane[_ORDER], lane[_NODE] = at + 1, order, found


@inline
def _walk(
    memory: Bytes,
    layout: Array,
    stream: Stream,
    lanes: Ints,
    nodes: Ints,
    scores: Floats,
    lengths: Bytes,
) -> None:
    going = len(lanes)
    while going:
        for i in range(len(lanes)):
            lane = lanes[i]
            if lane[_ORDER]:
                lane[_LOW], lane[_HIGH] = trie.daughters_of(
                    memory, layout, lane[_ORDER], lane[_NODE]
                )
                trie.fetch_node(memory, layout, lane[_ORDER] + 1, (lane[_LOW] + lane[_HIGH]) >> 1)
        going = 0
        for i in range(len(lanes)):
            lane = lanes[i]
            if lane[_AT] < lane[_END]:
                _step(memory, layout, stream, lane, nodes, scores, lengths)
                trie.fetch_node(memory, layout, max(lane[_ORDER], 1), lane[_NODE])
                going += 1


@kernel
def walk_stream(
    memory: Bytes, layout: Array, stream: Stream, scores: Floats, lengths: Bytes
) -> None:
    """Do what `score_stream` does for a model with probabilities."""
    top = len(layout)
    lanes = np.zeros((_LANES, 8), np.int64)
    nodes = np.empty(min(len(stream), _PIECE) + top, np.int64)
    scores[:] = 0.0
    for first in range(0, len(stream), _PIECE):
        start, end = max(first - top + 1, 0), min(first + _PIECE, len(stream))
        many, size = min((end - first) // (4 * top) + 1, _LANES), end - first
        for i in range(many):  # each lane first walks the context before its range
            lanes[i, _FIRST] = first - start + size * i // many
            lanes[i, _END] = first - start + size * (i + 1) // many
            lanes[i, _AT], lanes[i, _ORDER] = max(lanes[i, _FIRST] - top + 1, 0), 0
        _walk(
            memory, layout, stream[start:end], lanes[:many], nodes, scores[start:], lengths[start:]
        )
        for at in range(first, end):
            ahead = min(at + _AHEAD, end - 1)
            trie.fetch_values(memory, layout, max(lengths[ahead], 1), nodes[ahead - start])
            if lengths[at]:
                scores[at] += float_of(
                    trie.symbol_of(memory, layout, lengths[at], _PROB, nodes[at - start])
                )
