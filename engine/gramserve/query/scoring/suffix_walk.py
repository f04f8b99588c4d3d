"""Scoring by following suffix pointers (Carpenter, 2005, section 5), for a trie of characters.

The walk stands at the longest context that it has matched. It looks for the next character among
that node's children, and failing that adds the node's backoff and moves to its suffix. It can go
down no more often than it has gone up, so the time is linear in the text whatever the order.

One walk waits on memory at every step. So the stream is cut into lanes that take a step in turn.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.stores import trie
from gramserve.stores.protocol import BACKOFF, PROB
from gramserve.stores.values import float_of

_LANES = 32
_PIECE = 1 << 14
"""Positions walked at a time, so that the lanes stay within the cache."""
_PREFETCH_DISTANCE = 24
_POSITION, _FIRST, _END, _ORDER, _NODE, _FIRST_CHILD, _CHILDREN_END = range(7)
"""A lane's columns: where it is, the range that it scores, its context, and that one's children."""
_LANE_WIDTH = 8
"""With one column to spare, a lane is a cache line long."""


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
    """Move a lane on by a character, or else to its context's suffix. It is one search.

    `nodes` and `lengths` get each position's match, and `scores` its backoffs.
    """
    position = lane[_POSITION]
    order = lane[_ORDER]
    node = lane[_NODE]
    word = stream[position]
    is_scored = position >= lane[_FIRST]
    match = word
    if word == GAP:
        order = -1
    elif order:
        match = trie.child_with(
            memory, layout, order + 1, lane[_FIRST_CHILD], lane[_CHILDREN_END], word
        )
        if match < 0:
            if is_scored:
                scores[position] += float_of(trie.symbol_of(memory, layout, order, BACKOFF, node))
            lane[_ORDER] = order - 1
            lane[_NODE] = trie.suffix_of(memory, layout, order, node)
            return
    order += 1
    if is_scored:
        nodes[position] = match
        lengths[position] = order
    if order == len(layout):  # an n-gram of the top order is no context
        match = trie.suffix_of(memory, layout, order, match)
        order -= 1
    lane[_POSITION] = position + 1
    lane[_ORDER] = order
    lane[_NODE] = match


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
    """Step all the lanes in turn to their ends. Each round prefetches what the next one loads."""
    unfinished = len(lanes)
    while unfinished:
        for i in range(len(lanes)):
            lane = lanes[i]
            if lane[_ORDER]:
                first, end = trie.children_of(memory, layout, lane[_ORDER], lane[_NODE])
                lane[_FIRST_CHILD] = first
                lane[_CHILDREN_END] = end
                trie.fetch_node(memory, layout, lane[_ORDER] + 1, (first + end) >> 1)
        unfinished = 0
        for i in range(len(lanes)):
            lane = lanes[i]
            if lane[_POSITION] < lane[_END]:
                _step(memory, layout, stream, lane, nodes, scores, lengths)
                trie.fetch_node(memory, layout, max(lane[_ORDER], 1), lane[_NODE])
                unfinished += 1


@inline
def _start_lanes(first: int, size: int, top: int, lanes: Ints) -> None:
    """Share `size` positions from `first` among the lanes. Each first walks the context before."""
    for i in range(len(lanes)):
        lanes[i, _FIRST] = first + size * i // len(lanes)
        lanes[i, _END] = first + size * (i + 1) // len(lanes)
        lanes[i, _POSITION] = max(lanes[i, _FIRST] - top + 1, 0)
        lanes[i, _ORDER] = 0


@inline
def _add_probabilities(
    memory: Bytes, layout: Array, nodes: Ints, lengths: Bytes, scores: Floats
) -> None:
    """Add to each of `scores` the probability of its position's match. The loads are prefetched."""
    for position in range(len(scores)):
        ahead = min(position + _PREFETCH_DISTANCE, len(scores) - 1)
        trie.fetch_values(memory, layout, max(lengths[ahead], 1), nodes[ahead])
        if lengths[position]:
            symbol = trie.symbol_of(memory, layout, lengths[position], PROB, nodes[position])
            scores[position] += float_of(symbol)


@kernel
def walk_stream(
    memory: Bytes, layout: Array, stream: Stream, scores: Floats, lengths: Bytes
) -> None:
    """Set the log10 score and the matched length at each position, in at most two steps a token.

    It gives what `score_stream` does, and needs a model with probabilities.
    """
    top = len(layout)
    all_lanes = np.zeros((_LANES, _LANE_WIDTH), np.int64)
    nodes = np.empty(min(len(stream), _PIECE) + top, np.int64)
    scores[:] = 0.0
    for first in range(0, len(stream), _PIECE):
        overlap = min(first, top - 1)
        start = first - overlap
        end = min(first + _PIECE, len(stream))
        # A lane is at least four times as long as the context that it must walk first.
        lanes = all_lanes[: min((end - first) // (4 * top) + 1, _LANES)]
        _start_lanes(overlap, end - first, top, lanes)
        _walk(memory, layout, stream[start:end], lanes, nodes, scores[start:], lengths[start:])
        _add_probabilities(memory, layout, nodes[overlap:], lengths[first:], scores[first:end])
