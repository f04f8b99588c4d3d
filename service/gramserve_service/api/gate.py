"""The door of a worker. Every request is authorised and measured here.

Queries are answered here too, in plain ASGI, because FastAPI's routing and dependencies take
several times as long as scoring a sentence. All other routes go on to the FastAPI application.
"""

import asyncio
import hashlib
import hmac
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import gramserve
from gramserve_client import frames
from gramserve_service.api import decoding, metrics, queries
from gramserve_service.api.catalog import Catalog, Served
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.routes import OPEN_PATHS
from gramserve_service.logs import log
from gramserve_service.settings import Settings

_INLINE_BYTES = 1 << 14
"""A body up to this size is answered on the event loop, in about the time a handover would take."""
_THREADS = 4
_DISCONNECTED = 499
_JSON = (b"content-type", b"application/json")
_FRAME = (b"content-type", frames.CONTENT_TYPE.encode())

Headers = list[tuple[bytes, bytes]]


class _Route(NamedTuple):
    query: queries.Query
    binary: bool


_ROUTES = {f"/v1/binary/{query.name}": _Route(query, True) for query in queries.QUERIES} | {
    f"/v1/{query.name}": _Route(query, False) for query in queries.QUERIES if query.field
}


class _DisconnectedError(Exception):
    pass


class Gate:
    def __init__(self, catalog: Catalog, settings: Settings, others: ASGIApp) -> None:
        self._catalog, self._others = catalog, others
        self._limits, self._access_log = settings.limits, settings.access_log
        self._key = settings.api_key and hashlib.sha256(settings.api_key.encode()).digest()
        self._threads = ThreadPoolExecutor(_THREADS, "gramserve-query")
        self._in_flight = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        path, headers = scope["path"], dict(scope["headers"])
        route = _ROUTES.get(path)
        try:
            if self._key and path not in OPEN_PATHS:
                self._authorise(self._key, headers.get(b"authorization", b""))
            if route:
                status = 200
                await _respond(send, status, *await self._query(route, scope, headers, receive))
            else:
                status = await self._pass_on(scope, receive, send)
        except _DisconnectedError:
            status = _DISCONNECTED
        except Exception as error:
            problem = _as_problem(error)
            status = problem.status
            await _respond(send, status, problem.headers, problem.body)
        seconds = time.perf_counter() - started
        label = path if route else getattr(scope.get("route"), "path_format", "other")
        metrics.count_request(label, status, seconds)
        if self._access_log:
            fields = {"method": scope["method"], "route": label, "status": status}
            line = f"{scope['method']} {label} {status} {1000 * seconds:.2f} ms"
            log.info(line, extra={"fields": {**fields, "seconds": seconds}})

    @staticmethod
    def _authorise(key: bytes, authorization: bytes) -> None:
        scheme, _, token = authorization.partition(b" ")
        # Digests are compared, so that the time taken tells nothing of the key's length either.
        matches = hmac.compare_digest(hashlib.sha256(token.strip()).digest(), key)
        if not matches or scheme.lower() != b"bearer":
            raise ProblemError("unauthorized", "Send the API key as `Authorization: Bearer KEY`.")

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> int:
        status = 0

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        await self._others(scope, receive, watch)
        return status

    async def _query(
        self, route: _Route, scope: Scope, headers: dict[bytes, bytes], receive: Receive
    ) -> tuple[Headers, bytes]:
        posted = scope["method"] == "POST"
        if not posted and (route.binary or scope["method"] != "GET"):
            allow = "POST" if route.binary else "GET, POST"
            raise ProblemError("method_not_allowed", f"Use {allow} here.", allow=allow)
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise ProblemError("unsupported_media_type", "Send the body without compression.")
        names = () if route.binary else route.query.options + (() if posted else ("q",))
        given = decoding.parameters(scope["query_string"], names)
        content_type = headers.get(b"content-type", b"").lower() if posted else None
        size = int(headers.get(b"content-length", 0))
        self._check_size(size)
        large = size > _INLINE_BYTES or b"transfer-encoding" in headers
        if large and self._in_flight >= self._limits.max_in_flight:
            raise ProblemError("overloaded", "Too many large requests are in flight. Try again.")
        self._in_flight += large
        try:
            body = await self._read(receive) if posted else b""
            work = route, self._catalog.find(given.model), given, content_type, body
            if len(body) <= _INLINE_BYTES:
                return self._answer(*work)
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, self._answer, *work)
        finally:
            self._in_flight -= large

    def _check_size(self, size: int) -> None:
        if size > self._limits.max_body_bytes:
            detail = f"The body is over {self._limits.max_body_bytes:,} bytes. Send fewer items."
            raise ProblemError("body_too_large", detail)

    async def _read(self, receive: Receive) -> bytes:
        chunks, size = [], 0
        while True:
            message = await receive()
            if message["type"] != "http.request":
                raise _DisconnectedError
            chunks.append(message["body"])
            size += len(chunks[-1])
            self._check_size(size)
            if not message["more_body"]:
                return b"".join(chunks)

    def _answer(
        self,
        route: _Route,
        served: Served,
        given: decoding.Parameters,
        content_type: bytes | None,
        body: bytes,
    ) -> tuple[Headers, bytes]:
        """Decode, answer and encode. A request with no content type here is a GET."""
        query, limits = route.query, self._limits
        if route.binary:
            asked = decoding.from_frame(query, body, limits)
        elif content_type is None:
            asked = decoding.from_url(given)
        else:
            asked = decoding.from_body(query, given, content_type, body, limits)
        fields, usage = queries.answer(query, served.model, asked, limits)
        metrics.count_usage(served.name, usage)
        if route.binary:
            frame = frames.pack_answer(query.name, fields, served.vocabulary_id)
            return [_FRAME, *served.headers], frame
        options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
        return [_JSON, *served.headers], orjson.dumps(
            {"model": served.name, **fields}, None, options
        )


def _as_problem(error: Exception) -> ProblemError:
    if isinstance(error, ProblemError):
        return error
    if isinstance(error, gramserve.QueryError):
        return ProblemError(error.code, str(error))
    log.error("A request failed.", exc_info=error)
    return ProblemError("internal_error", "This is a fault of the server's. Its log has the cause.")


async def _respond(send: Send, status: int, headers: Headers, body: bytes) -> None:
    headers.append((b"content-length", b"%d" % len(body)))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
