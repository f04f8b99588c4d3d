"""Which shard holds an n-gram, and so which is asked about each position of a stream.

It is chosen by the last two words. All the n-grams that end at a position are then in one shard:
the longest match there, and every context that the next position can have. This hash is part of the
file format.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Bytes, Flags, Ids, Ints, frozen, offsets_of
from gramserve.query.scoring.stream import GAP, Stream
from gramserve.runtime.jit import inline, kernel
from gramserve.succinct.hashing import extend
from gramserve.succinct.intrinsics import as_int, high_product

_SEED = 0x5348415244


class Question(NamedTuple):
    """N-grams for one shard to match, as a batch's two arrays."""

    ids: Ids
    offsets: Ints


@inline
def _shard_of(before: int, last: int, shards: int) -> int:
    return high_product(extend(as_int(before), as_int(last), _SEED), shards)


def shards_of(before: Ints, last: Ids, shards: int) -> Ints:
    chosen = np.empty(len(last), np.int64)
    _choose_for_pairs(frozen(before), frozen(last), shards, chosen)
    return chosen


@kernel
def _choose_for_pairs(before: Ints, last: Ids, shards: int, chosen: Ints) -> None:
    for i in range(len(chosen)):
        chosen[i] = _shard_of(before[i], last[i], shards)


def route(stream: Stream, wanted: Flags, order: int, shards: int) -> tuple[Ints, list[Question]]:
    """Return each shard's question about the wanted positions, and those in the order asked."""
    chosen, lengths = np.empty((2, len(stream)), np.uint8)
    totals = np.zeros((2, shards), np.int64)
    _choose(stream, wanted, order, chosen, lengths, totals)
    firsts, starts = map(offsets_of, totals)
    positions, offsets = np.empty(firsts[-1], np.int64), np.zeros(firsts[-1] + 1, np.int64)
    ids = np.empty(starts[-1], np.uint32)
    _distribute(stream, chosen, lengths, firsts.copy(), starts.copy(), positions, offsets, ids)
    return positions, [
        Question(ids[starts[s] : starts[s + 1]], offsets[firsts[s] : firsts[s + 1] + 1] - starts[s])
        for s in range(shards)
    ]


@kernel
def _choose(
    stream: Stream, wanted: Flags, order: int, chosen: Bytes, lengths: Bytes, totals: Ints
) -> None:
    """Set each position's shard and how many words to send, and add up both for each shard."""
    run = 0
    for at in range(len(stream)):
        run = 0 if stream[at] == GAP else min(run + 1, order)
        # Any shard has a first word's unigram: take the one that the second word needs.
        last = at if run > 1 else min(at + 1, len(stream) - 1)
        shard = _shard_of(stream[max(last - 1, 0)], stream[last], totals.shape[1])
        chosen[at], lengths[at] = shard, run * wanted[at]
        totals[0, shard] += lengths[at] > 0
        totals[1, shard] += lengths[at]


@kernel
def _distribute(
    stream: Stream,
    chosen: Bytes,
    lengths: Bytes,
    firsts: Ints,
    starts: Ints,
    positions: Ints,
    offsets: Ints,
    ids: Ids,
) -> None:
    for at in range(len(stream)):
        shard, length = chosen[at], as_int(lengths[at])
        if length:
            item, start = firsts[shard], starts[shard]
            for i in range(length):
                ids[start + i] = stream[at + 1 - length + i]
            positions[item], offsets[item + 1] = at, start + length
            firsts[shard], starts[shard] = item + 1, start + length
