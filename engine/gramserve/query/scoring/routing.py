"""Dividing the positions of a stream among the shards that can answer for them."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Bytes, Flags, Ids, Ints
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.stores.gathered import LENGTH_COLUMN, row_words
from gramserve.succinct.hashing import shard_of
from gramserve.succinct.intrinsics import as_int

EVERY_POSITION = np.zeros(0, np.bool_)
"""In place of a flag for each position of a stream."""
_UNASKED = 0
"""The row of a position that no shard is asked about. It has matches of every length, so that it
screens out none of its neighbour's."""


class Routed(NamedTuple):
    """The n-grams that a stream needs, grouped by shard, and room for the shards' answers.

    N-gram i is `ids[offsets[i]:offsets[i + 1]]`, and its answer belongs in `rows[i]`. Those of
    shard s run from `firsts[s]` up to `firsts[s + 1]`.
    """

    ids: Ids
    offsets: Ints
    firsts: list[int]
    rows: Array
    by_counts: bool


def route(
    stream: Stream, wanted: Flags, order: int, shards: int, by_counts: bool
) -> tuple[Routed, Stream]:
    """Give what the shards are to be asked, and the stream as `stores.gathered` scores it."""
    size = len(stream)
    ids, offsets = np.empty(size * order, np.uint32), np.empty(size + 2, np.int64)
    firsts, nodes = np.empty(shards + 1, np.int64), np.empty(size, np.int32)
    rows = np.empty((size + 2, row_words(order, by_counts)), np.int32)
    _route(stream, wanted, order, firsts, offsets, ids, nodes, rows)
    return Routed(ids, offsets, firsts.tolist(), rows, by_counts), nodes


@inline
def _assign(
    stream: Stream, wanted: Flags, order: int, owners: Bytes, lengths: Bytes, totals: Ints
) -> None:
    """Set each position's shard and how many words to send it.

    Add up each shard's n-grams in `totals[0]`, and their words in `totals[1]`.
    """
    shards, ngrams, words = totals.shape[1], totals[0], totals[1]
    for position in range(1, len(stream)):
        owners[position] = shard_of(stream[position - 1], stream[position], shards)
    length = 0
    for position in range(len(stream)):
        length = 0 if stream[position] == GAP else min(length + 1, order)
        if length <= 1:  # any shard has a unigram, so take the one that the next word needs
            owners[position] = owners[position + 1] if position + 1 < len(stream) else 0
        sent = length if len(wanted) == 0 or wanted[position] else 0
        lengths[position] = sent
        ngrams[owners[position]] += min(sent, 1)
        words[owners[position]] += sent


@kernel
def _route(
    stream: Stream,
    wanted: Flags,
    order: int,
    firsts: Ints,
    offsets: Ints,
    ids: Ids,
    nodes: Stream,
    rows: Array,
) -> None:
    """Fill in the arrays of a `Routed`, and give `nodes` the row of each position, or a gap."""
    for column in range(rows.shape[1]):
        rows[_UNASKED, column] = order if column == LENGTH_COLUMN else 0
    shards = len(firsts) - 1
    owners, lengths = np.empty(len(stream), np.uint8), np.empty(len(stream), np.uint8)
    places = np.empty((2, shards), np.int64)
    next_rows, next_ids = places[0], places[1]
    for shard in range(shards):
        next_rows[shard] = next_ids[shard] = 0
    _assign(stream, wanted, order, owners, lengths, places)
    row, start = _UNASKED + 1, 0
    for shard in range(shards):  # the totals become the places at which each shard's part starts
        firsts[shard] = row
        row, next_rows[shard] = row + next_rows[shard], row
        start, next_ids[shard] = start + next_ids[shard], start
    firsts[shards] = row
    offsets[row] = start
    for position in range(len(stream)):
        length = as_int(lengths[position])
        if length == 0:
            nodes[position] = GAP if stream[position] == GAP else _UNASKED
            continue
        shard = owners[position]
        row, start = next_rows[shard], next_ids[shard]
        for i in range(order):  # a loop of `length` would be vectorised, and take twice as long
            back = min(i, length - 1)
            ids[start + length - 1 - back] = stream[position - back]
        nodes[position] = row
        offsets[row] = start
        next_rows[shard] = row + 1
        next_ids[shard] = start + length
