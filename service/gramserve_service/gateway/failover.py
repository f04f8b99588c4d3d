"""Getting one frame answered by a shard, from whichever of its replicas can."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from gramserve_service.api import metrics
from gramserve_service.api.problems import ProblemError
from gramserve_service.gateway.transport import TIMED_OUT, Reply, Transport, TransportError

_ANOTHER_BUILD = "it now serves another build"
_REST_SECONDS = 2.0
"""A replica that has failed is the last to be asked for this long."""
_OVER_A_LIMIT = {HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY}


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

    route: str = "/v1/binary/match"

    def __post_init__(self) -> None:
        self._route = f"{self.route}?model={quote(self.name, safe='')}".encode()

    @property
    def target(self) -> bytes:
        return self._route + f"&version={self.version}".encode() * self.has_moved_on


class Replicas:
    """Those of one shard."""

    def __init__(self, shard: int, replicas: list[Replica]) -> None:
        self.shard, self._replicas = shard, replicas

    def in_turn(self) -> list[Replica]:
        """List them in the order in which to try them: the least busy first, and else by turns."""
        now, replicas = time.monotonic(), self._replicas
        if len(replicas) == 1:
            return replicas
        replicas.append(replicas.pop(0))
        turn = sorted(replicas, key=lambda r: (r.resting_until > now, r.transport.under_way))
        if 0 < turn[0].resting_until <= now:  # it may still hang, so only this request tries it
            turn[0].resting_until = now + turn[0].transport.timeout
        return turn


class Exchange:
    """One frame, which is sent at once, and sent again to other replicas if it fails.

    A later callback of the event loop gives `done` what `read` makes of the answer, or this object
    if there is none. `read` raises `ValueError` for an answer that is damaged.
    """

    def __init__(
        self,
        replicas: Replicas,
        frame: bytes,
        read: Callable[[bytes], Any],
        done: Callable[[Any], None],
    ) -> None:
        self._shard, self._frame, self._read, self._done = replicas.shard, frame, read, done
        self._untried = replicas.in_turn() * 2  # a kept connection may have been closed meanwhile
        self._reasons: dict[str, None] = {}
        self._started, self.statuses = time.monotonic(), set[int]()
        self._send()

    @property
    def was_over_a_limit(self) -> bool:
        """Whether a server refused the frame for its size."""
        return bool(self.statuses & _OVER_A_LIMIT)

    @property
    def was_unanswered(self) -> bool:
        """Whether no server gave even a refusal."""
        return self.statuses == {0}

    def problem(self) -> ProblemError:
        """Say why no replica answered."""
        reasons, remedy = "; ".join(self._reasons), "Try again when it is back."
        if self.statuses == {HTTPStatus.SERVICE_UNAVAILABLE}:
            return ProblemError("overloaded", f"Shard {self._shard} is busy ({reasons}).")
        if self.was_over_a_limit:
            remedy = "Restart that server with the default limits, or send fewer items."
        detail = f"The answer needs shard {self._shard}, which is down ({reasons}). {remedy}"
        return ProblemError("shard_unavailable", detail)

    def _send(self) -> None:
        while self._untried:
            self._replica = replica = self._untried.pop(0)
            self._is_named = replica.has_moved_on
            if replica.transport.timed_out_at <= self._started:
                replica.transport.send(replica.target, self._frame, self._received)
                return
            self._failed(TransportError(TIMED_OUT))  # one timeout since we began is enough
        self._done(self)

    def _received(self, outcome: Reply | TransportError) -> None:
        answer = outcome if isinstance(outcome, TransportError) else self._answer_in(outcome)
        if isinstance(answer, TransportError):
            self._failed(answer)
            self._send()
        else:
            self._replica.resting_until = 0.0
            self._done(answer)

    def _answer_in(self, reply: Reply) -> Any:
        if reply.version != self._replica.version:
            return TransportError(_ANOTHER_BUILD, HTTPStatus.CONFLICT)
        with contextlib.suppress(ValueError):
            return self._read(reply.body)
        return TransportError("its answer is damaged")

    def _failed(self, error: TransportError) -> None:
        replica = self._replica
        if error.status == HTTPStatus.CONFLICT and not self._is_named:
            replica.has_moved_on = True
            self._untried.insert(0, replica)
            return
        replica.resting_until = time.monotonic() + _REST_SECONDS
        reason = _ANOTHER_BUILD if error.status == HTTPStatus.CONFLICT else error
        self._reasons[f"{replica.transport.url}: {reason}"] = None
        metrics.count("shard_failures", self._shard)
        self.statuses.add(error.status)
