"""Asking every shard at once, and failing over between the replicas of each."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import quote

from gramserve.arrays import Array
from gramserve.internal.shards import ShardRequest, row_words
from gramserve_client.protocol import frames
from gramserve_service.api import metrics
from gramserve_service.api.problems import ProblemError
from gramserve_service.gateway.transport import TIMED_OUT, Sent, Transport, TransportError

_MOST_ITEMS, _MOST_IDS = 1 << 16, 1 << 20
"""In one request. They are within a server's default limits."""
_MOST_UNDER_WAY = 8
"""Requests to one shard at a time, for one batch."""
_ANOTHER_BUILD = "it now serves another build"
_REST_SECONDS = 2.0
"""A replica that has failed is the last to be asked for this long."""


@dataclass
class Replica:
    transport: Transport
    name: str
    version: str
    """Of the shard's file. An answer from any other is refused."""
    resting_until: float = 0.0
    """0 unless its last answer was a failure."""
    has_moved_on: bool = False
    """Whether it has answered from another version. Ours is named only then, as a server of an
    earlier release would refuse that."""

    @property
    def target(self) -> str:
        named = f"&version={self.version}" if self.has_moved_on else ""
        return f"/v1/binary/match?model={quote(self.name, safe='')}{named}"


class Fanout:
    def __init__(self, shards: Sequence[Sequence[Replica]], order: int, vocabulary: int) -> None:
        self._shards, self._order, self._vocabulary = shards, order, vocabulary
        self._turns = [itertools.count() for _ in shards]

    def __call__(self, requests: Sequence[ShardRequest], by_counts: bool) -> list[Array]:
        each = [list(self._pieces(request)) for request in requests]
        answers: list[list[Array]] = [[] for _ in requests]
        width = row_words(self._order, by_counts)
        for first in range(0, max(map(len, each)), _MOST_UNDER_WAY):
            with contextlib.ExitStack() as unfinished:
                asked = []
                for shard, pieces in enumerate(each):
                    for piece in pieces[first : first + _MOST_UNDER_WAY]:
                        frame, shape = (
                            self._frame(piece, by_counts),
                            (len(piece.offsets) - 1, width),
                        )
                        asked.append(_Exchange(shard, self._in_turn(shard), frame, shape))
                        unfinished.callback(asked[-1].abandon)
                for exchange in asked:
                    answers[exchange.shard].append(exchange.rows())
        return list(itertools.chain(*answers))

    def _pieces(self, request: ShardRequest) -> Iterator[ShardRequest]:
        most = min(_MOST_ITEMS, _MOST_IDS // self._order)
        for first in range(0, len(request.offsets) - 1, most):
            offsets = request.offsets[first : first + most + 1]
            yield ShardRequest(request.ids[offsets[0] : offsets[-1]], offsets - offsets[0])

    def _frame(self, request: ShardRequest, by_counts: bool) -> bytes:
        flags, (ids, offsets) = frames.IDS | frames.COUNTS * by_counts, request
        return frames.pack_request(frames.Request(flags, offsets, ids.data, self._vocabulary))

    def _in_turn(self, shard: int) -> list[Replica]:
        replicas, now = list(self._shards[shard]), time.monotonic()
        first = next(self._turns[shard]) % len(replicas)
        turn = sorted(replicas[first:] + replicas[:first], key=lambda r: r.resting_until > now)
        if 0 < turn[0].resting_until <= now:  # it may still hang, so only this request tries it
            turn[0].resting_until = now + turn[0].transport.timeout
        return turn


class _Exchange:
    """One request, which is sent at once, and sent again to other replicas if it fails."""

    def __init__(
        self, shard: int, replicas: list[Replica], frame: bytes, shape: tuple[int, int]
    ) -> None:
        self.shard, self._frame, self._shape = shard, frame, shape
        self._untried = replicas * 2  # a kept connection may have been closed meanwhile
        self._reasons: dict[str, None] = {}
        self._started, self._statuses = time.monotonic(), set[int]()
        self._sent: Sent | None = None
        self._send()

    def _send(self) -> None:
        while self._untried:
            self._replica = replica = self._untried.pop(0)
            self._is_named = replica.has_moved_on
            try:
                self._check_not_hung()
                self._sent = replica.transport.send(replica.target, self._frame)
                return
            except TransportError as error:
                self._failed(error)
        reasons, remedy = "; ".join(self._reasons), "Try again when it is back."
        if self._statuses == {HTTPStatus.SERVICE_UNAVAILABLE}:
            raise ProblemError("overloaded", f"Shard {self.shard} is busy ({reasons}).")
        if self._statuses & {HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY}:
            remedy = "Restart that server with the default limits, or send fewer items."
        detail = f"The answer needs shard {self.shard}, which is down ({reasons}). {remedy}"
        raise ProblemError("shard_unavailable", detail)

    def _check_not_hung(self) -> None:
        """One timeout stands for all the requests that the same server had by then."""
        if self._replica.transport.timed_out_at > self._started:
            self.abandon()
            raise TransportError(TIMED_OUT)

    def rows(self) -> Array:
        while True:
            try:
                self._check_not_hung()
                sent, self._sent = self._sent, None
                assert sent is not None
                rows = self._checked(*self._replica.transport.receive(sent))
                self._replica.resting_until = 0.0
                return rows
            except TransportError as error:
                self._failed(error)
                self._send()

    def _checked(self, body: bytes, version: str | None) -> Array:
        if version != self._replica.version:
            raise TransportError(_ANOTHER_BUILD, HTTPStatus.CONFLICT)
        with contextlib.suppress(frames.FrameError, ValueError, TypeError):
            rows: Array = frames.unpack_answer("match", body)["rows"]
            if rows.shape == self._shape:
                return rows
        raise TransportError("its answer is damaged")

    def _failed(self, error: TransportError) -> None:
        replica = self._replica
        if error.status == HTTPStatus.CONFLICT and not self._is_named:
            replica.has_moved_on = True
            self._untried.insert(0, replica)
            return
        replica.resting_until = time.monotonic() + _REST_SECONDS
        reason = _ANOTHER_BUILD if error.status == HTTPStatus.CONFLICT else error
        self._reasons[f"{replica.transport.url}: {reason}"] = None
        metrics.count("shard_failures", self.shard)
        self._statuses.add(error.status)

    def abandon(self) -> None:
        if self._sent is not None:
            self._sent.connection.close()
