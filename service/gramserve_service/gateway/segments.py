"""Asking the segments of an index that are on other servers, and answering such a question.

The JSON between the two is no part of the API. A word is a string with a character for each byte.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any

import numpy as np
import orjson

import gramserve
from gramserve.internal.shards import Budget, Segments, Words, words_of
from gramserve_service.api import waiting
from gramserve_service.api.problems import ProblemError
from gramserve_service.gateway.failover import Exchange, Replica, Replicas

ROUTE = "/gateway/segments"


def dump(value: Any) -> bytes:
    """Write a question or an answer."""
    return orjson.dumps(value, _as_json)


def _as_json(value: Any) -> Any:
    if isinstance(value, Words):
        data = value.data.tobytes().decode("latin-1")
        words = [data[start:end] for start, end in value.edges.tolist()]
        spans = itertools.pairwise(value.offsets.tolist())
        return {"phrases": [words[first:end] for first, end in spans]}
    return value.tolist() if isinstance(value, np.ndarray) else value.decode("latin-1")


def restored(value: Any) -> Any:
    """Undo `dump`, once its JSON is parsed. Arrays stay lists."""
    if isinstance(value, list):
        return [each if type(each) is int else restored(each) for each in value]
    if isinstance(value, dict):
        return words_of(restored(value["phrases"]))
    return value.encode("latin-1") if isinstance(value, str) else value


class RemoteSegments(Segments):
    """It may be asked wherever `waiting.wait` may be called. Each shard has its own limits."""

    def __init__(self, shards: Sequence[list[Replica]]) -> None:
        self._shards = [Replicas(number, each) for number, each in enumerate(shards)]

    def warm_up(self) -> None:
        """Every kernel is the shards'."""

    def ask(self, operation: str, items: Any, own: Sequence[Any], budget: Budget) -> list[Any]:
        many, question = len(self._shards), orjson.Fragment(dump(items))
        parts = {shard: own[shard::many] for shard in range(min(many, len(own)))}
        bodies = {shard: dump([operation, question, part]) for shard, part in parts.items()}
        outcomes: dict[int, Any] = {}

        def done(resume: Callable[[], object], shard: int, outcome: Any) -> None:
            outcomes[shard] = outcome
            if len(outcomes) == len(bodies):
                resume()

        def begin(resume: waiting.Resume) -> None:
            for shard, body in bodies.items():
                read = functools.partial(_answers_in, len(parts[shard]))
                Exchange(self._shards[shard], body, read, functools.partial(done, resume, shard))

        waiting.wait(begin)
        answers: list[Any] = [None] * len(own)
        for shard, outcome in sorted(outcomes.items()):
            if isinstance(outcome, Exchange):
                raise _problem_of(outcome)
            if "refusal" in outcome:
                raise gramserve.QueryError(outcome["detail"]).with_fields(**outcome["refusal"])
            answers[shard::many] = restored(outcome["answers"])
        return answers


def _answers_in(segments: int, body: bytes) -> dict[str, Any]:
    """Parse a shard's reply. Raise `ValueError` unless it is a refusal, or has every segment's."""
    reply = orjson.loads(body)
    is_whole = isinstance(reply, dict) and len(reply.get("answers", ())) == segments
    if not (is_whole or (isinstance(reply, dict) and "refusal" in reply)):
        raise ValueError
    return dict(reply)


def _problem_of(exchange: Exchange) -> ProblemError:
    if HTTPStatus.REQUEST_ENTITY_TOO_LARGE in exchange.statuses:
        return ProblemError("body_too_large", "The request is too large for a shard. Send less.")
    return exchange.problem()
