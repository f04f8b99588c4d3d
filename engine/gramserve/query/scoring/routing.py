"""Dividing the positions of a stream among the shards that can answer for them."""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Flags, Ids, Ints, offsets_of
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import kernel
from gramserve.succinct.hashing import shard_of
from gramserve.succinct.intrinsics import as_int


class ShardRequest(NamedTuple):
    """N-grams for one shard to match, as a batch's two arrays."""

    ids: Ids
    offsets: Ints


def route(
    stream: Stream, wanted: Flags, order: int, shards: int
) -> tuple[Ints, list[ShardRequest]]:
    """Return the wanted positions in the order that they are asked, and each shard's request."""
    owners, lengths = np.empty((2, len(stream)), np.uint8)
    item_counts, id_counts = np.zeros((2, shards), np.int64)
    _assign(stream, wanted, order, owners, lengths, item_counts, id_counts)
    first_items, first_ids = offsets_of(item_counts), offsets_of(id_counts)
    positions = np.empty(first_items[-1], np.int64)
    ids, offsets = np.empty(first_ids[-1], np.uint32), np.zeros(first_items[-1] + 1, np.int64)
    _distribute(
        stream, owners, lengths, first_items.copy(), first_ids.copy(), positions, offsets, ids
    )

    def request(shard: int) -> ShardRequest:
        own_offsets = offsets[first_items[shard] : first_items[shard + 1] + 1]
        own_ids = ids[first_ids[shard] : first_ids[shard + 1]]
        return ShardRequest(own_ids, own_offsets - first_ids[shard])

    return positions, list(map(request, range(shards)))


@kernel
def _assign(
    stream: Stream,
    wanted: Flags,
    order: int,
    owners: Bytes,
    lengths: Bytes,
    item_counts: Ints,
    id_counts: Ints,
) -> None:
    """Set each position's shard and how many words to send it. Add up both for each shard."""
    length = 0
    for position in range(len(stream)):
        length = 0 if stream[position] == GAP else min(length + 1, order)
        # Any shard has a first word's unigram: take the one that the second word needs.
        last = position if length > 1 else min(position + 1, len(stream) - 1)
        shard = shard_of(stream[max(last - 1, 0)], stream[last], len(item_counts))
        sent = length if wanted[position] else 0
        owners[position] = shard
        lengths[position] = sent
        item_counts[shard] += min(sent, 1)
        id_counts[shard] += sent


@kernel
def _distribute(
    stream: Stream,
    owners: Bytes,
    lengths: Bytes,
    next_items: Ints,
    next_ids: Ints,
    positions: Ints,
    offsets: Ints,
    ids: Ids,
) -> None:
    """Copy the n-gram at each position to its shard's part of `positions`, `offsets` and `ids`.

    `next_items` and `next_ids` say where each shard's part starts, and are moved on as it fills.
    """
    for position in range(len(stream)):
        length = as_int(lengths[position])
        if length == 0:
            continue
        shard = owners[position]
        item = next_items[shard]
        start = next_ids[shard]
        for i in range(length):
            ids[start + i] = stream[position + 1 - length + i]
        positions[item] = position
        offsets[item + 1] = start + length
        next_items[shard] = item + 1
        next_ids[shard] = start + length
