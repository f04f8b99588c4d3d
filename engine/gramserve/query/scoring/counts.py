"""Looking up the counts of whole items. None is longer than the model's order.

Both kernels take a stream in which an unknown word is a gap, and `counts` that start as zeros.
"""

import numpy as np

from gramserve.arrays import Array, Bytes, Ints
from gramserve.query.scoring.matching import (
    ANY_LENGTH,
    exactly,
    keep_found,
    match_longer,
    match_unigrams,
    select,
)
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.protocol import BLOCK, COUNT, Matches, find, new_matches, node_of
from gramserve.stores.values import read_values
from gramserve.succinct.intrinsics import as_int


@inline
def _item_start(gaps: Ints, item: int) -> int:
    """The position of an item's first word."""
    return as_int(gaps[item - 1] + 1 if item else 0)


@inline
def _keep_whole_matches(gaps: Ints, first: int, end: int, matches: Matches, items: Ints) -> None:
    """In a block of the items from `first` up to `end`, clear each match that is not a whole item.

    At each match that is left, set `items` to its item.
    """
    block_start = _item_start(gaps, first)
    start = 0
    for item in range(first, end):
        gap = gaps[item] - block_start
        cleared_end = gap
        if gap > start and matches.lengths[gap - 1] == gap - start:
            cleared_end = gap - 1
        matches.lengths[start:cleared_end] = 0
        items[cleared_end] = item
        start = gap + 1


@kernel
def count_by_matching(
    memory: Bytes, layout: Array, stream: Stream, gaps: Ints, counts: Ints
) -> None:
    """For any store: match all of each item's substrings, which is up to n(n - 1)/2 look-ups."""
    top = len(layout)
    matches = new_matches(min(len(stream), BLOCK), top)
    items = np.empty(len(matches.positions), np.int64)
    first = 0
    while first < len(gaps):
        start = _item_start(gaps, first)
        end = first + 1
        while end < len(gaps) and gaps[end] - start < BLOCK:
            end += 1
        size = gaps[end - 1] - start
        match_unigrams(stream[start : start + size], matches)
        match_longer(memory, layout, size, matches)
        _keep_whole_matches(gaps, first, end, matches, items)
        for order in range(1, top + 1):
            count = select(matches, size, exactly(order), ANY_LENGTH)
            read_values(memory, layout, order, COUNT, count, matches)
            for i in range(count):
                item = items[matches.positions[i]]
                counts[item] = max(matches.values[i], 0)  # an implied count was never listed
        first = end


@inline
def _list_items(gaps: Ints, first: int, length: int, items: Ints) -> int:
    """List in `items` those of the `BLOCK` items from `first` that have a length. Count them."""
    count = 0
    for item in range(first, min(first + BLOCK, len(gaps))):
        items[count] = item
        if gaps[item] - _item_start(gaps, item) == length:
            count += 1
    return count


@inline
def _prepare_lookup(layout: Array, words: Stream, position: int, matches: Matches) -> bool:
    """Put an n-gram's last word at a position, and its context's node just before it.

    Return whether all its words are known.
    """
    order = len(words)
    last_word = words[order - 1]
    context = as_int(words[0])
    smallest = min(context, last_word)
    for i in range(1, order - 1):
        context = node_of(layout, context, words[i])
        smallest = min(smallest, words[i])
    matches.nodes[max(order - 2, 0), position - 1] = context
    matches.nodes[0, position] = last_word
    matches.places[0, position] = last_word
    matches.lengths[position] = max(order - 1, 1)
    return bool(smallest != GAP)


@kernel
def count_by_key(memory: Bytes, layout: Array, stream: Stream, gaps: Ints, counts: Ints) -> None:
    """For a store that has `node_of`: one look-up an item. The i-th is made at position 2i + 1."""
    matches = new_matches(2 * min(len(gaps), BLOCK), len(layout))
    items = np.empty(len(matches.positions), np.int64)
    for first in range(0, len(gaps), BLOCK):
        for order in range(1, len(layout) + 1):
            count = 0
            for i in range(_list_items(gaps, first, order, items)):
                end = gaps[items[i]]
                matches.positions[count] = 2 * i + 1
                if _prepare_lookup(layout, stream[end - order : end], 2 * i + 1, matches):
                    count += 1
            if order > 1:
                find(memory, layout, order, count, matches)
            count = keep_found(matches, order, count)
            read_values(memory, layout, order, COUNT, count, matches)
            for i in range(count):
                item = items[matches.positions[i] >> 1]
                counts[item] = max(matches.values[i], 0)
