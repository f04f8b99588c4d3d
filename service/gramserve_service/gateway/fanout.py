"""Asking every shard at once. Small queries that wait for the same shard share a frame.

A shard's frame leaves when the event loop has read all the requests that had arrived, so no query
waits for others to come. Only checked word ids get this far, and nothing here can be cancelled, so
one caller cannot harm those who share its frame.
"""

import asyncio
import functools
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Ids, Ints
from gramserve.internal.shards import Routed
from gramserve_client.protocol import frames
from gramserve_service.api import waiting
from gramserve_service.api.bodies import SMALL_BYTES
from gramserve_service.api.problems import ProblemError
from gramserve_service.gateway.failover import Exchange, Replica, Replicas

_MOST_ITEMS, _MOST_IDS = 1 << 16, 1 << 20
"""In one frame. They are within a server's default limits."""
_MOST_UNDER_WAY = 16
"""Small frames to one shard at a time, and as many large ones."""
_MOST_SHARED = SMALL_BYTES // 4 - 256
"""The offsets and ids in a shared frame, which is thus a small request to the shard's server."""
_FIRST_OFFSET = bytes(8)


class _Caller:
    """A query that waits for some pieces."""

    resume: waiting.Resume

    def __init__(self) -> None:
        self.missing = 0
        self.problem: ProblemError | None = None


class _Piece(NamedTuple):
    """Some n-grams of one query for one shard, and where their answers go."""

    caller: _Caller
    lengths: Ints
    ids: Ids
    rows: Array
    may_share: bool = True

    @property
    def size(self) -> int:
        return len(self.lengths) + len(self.ids)


class _Queue:
    """The pieces that are to go to one shard, all for counts or all for scores."""

    def __init__(self, replicas: Replicas, flags: int, vocabulary_id: int) -> None:
        self._replicas, self._flags, self._vocabulary_id = replicas, flags, vocabulary_id
        self._pieces: deque[_Piece] = deque()
        self._under_way = 0

    def add(self, piece: _Piece) -> None:
        if not self._pieces:
            asyncio.get_running_loop().call_soon(self._send_all)
        self._pieces.append(piece)

    def _send_all(self) -> None:
        pieces = self._pieces
        while pieces and self._under_way < _MOST_UNDER_WAY:
            sharing = [pieces.popleft()]
            if sharing[0].caller.problem:
                continue
            room = _MOST_SHARED - sharing[0].size if sharing[0].may_share else 0
            while pieces and pieces[0].may_share and (room := room - pieces[0].size) >= 0:
                sharing.append(pieces.popleft())
            self._send(sharing)

    def _send(self, sharing: list[_Piece]) -> None:
        _, lengths, ids, rows, _ = zip(*sharing, strict=True)
        offsets = np.frombuffer(b"".join((_FIRST_OFFSET, *lengths)), np.int64).cumsum()
        payload = b"".join(ids) if len(ids) > 1 else ids[0].data
        request = frames.Request(self._flags, offsets, payload, self._vocabulary_id)
        read = functools.partial(frames.unpack_match, shape=(len(offsets) - 1, rows[0].shape[1]))
        self._under_way += 1
        Exchange(
            self._replicas,
            frames.pack_request(request),
            read,
            functools.partial(self._end, sharing),
        )

    def _end(self, sharing: list[_Piece], outcome: Array | Exchange) -> None:
        self._under_way -= 1
        if not isinstance(outcome, Exchange):
            _deliver(sharing, outcome)
        elif outcome.was_over_a_limit and len(sharing) > 1:
            self._pieces.extend(piece._replace(may_share=False) for piece in sharing)
        else:
            if outcome.was_unanswered:  # those behind it would each wait as long, to learn the same
                sharing += self._pieces
                self._pieces.clear()
            for piece in sharing:
                if not piece.caller.problem:
                    piece.caller.problem = outcome.problem()
                    piece.caller.resume()
        self._send_all()


def _deliver(sharing: list[_Piece], rows: Array) -> None:
    """Give each piece its part of a frame's rows, and resume each query that lacks no more."""
    end = 0
    for piece in sharing:
        start, end = end, end + len(piece.rows)
        piece.rows[:] = rows[start:end]
        piece.caller.missing -= 1
        if not piece.caller.missing:
            piece.caller.resume()


class Fanout:
    """A sharded model's way to its shards. It may be called wherever `waiting.wait` may."""

    def __init__(self, shards: Sequence[list[Replica]], order: int, vocabulary_id: int) -> None:
        self._most_items = min(_MOST_ITEMS, _MOST_IDS // order)
        replicas = [Replicas(number, each) for number, each in enumerate(shards)]
        self._queues = {
            (by_counts, is_large): [
                _Queue(each, frames.IDS | frames.COUNTS * by_counts, vocabulary_id)
                for each in replicas
            ]
            for by_counts in (False, True)
            for is_large in (False, True)
        }

    def __call__(self, routed: Routed) -> None:
        ids, offsets, firsts, rows, by_counts = routed
        caller, queued, most = _Caller(), [], self._most_items
        lengths = offsets[1:] - offsets[:-1]
        for shard, first in enumerate(firsts[:-1]):
            for start in range(first, firsts[shard + 1], most):
                end = min(start + most, firsts[shard + 1])
                own_ids = ids[offsets.item(start) : offsets.item(end)]
                piece = _Piece(caller, lengths[start:end], own_ids, rows[start:end])
                queued.append((self._queues[by_counts, piece.size > _MOST_SHARED][shard], piece))

        def begin(resume: waiting.Resume) -> None:
            caller.missing, caller.resume = len(queued), resume
            for queue, piece in queued:
                queue.add(piece)

        if queued:
            waiting.wait(begin)
        if caller.problem:
            raise caller.problem
