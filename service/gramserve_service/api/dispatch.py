"""Where every request enters a worker, to be authorised, routed and measured.

Queries are answered here too, because FastAPI's routing and dependencies take several times as long
as scoring a sentence. A small one is answered at once, by a plain call from its connection. A large
or costly one comes through ASGI and goes to a thread. All other routes go on to FastAPI.

A thread keeps other clients from waiting, but going there and back takes as long as scoring some
hundreds of sentences. So a client that has the worker to itself may have more answered at once.
"""

import asyncio
import contextlib
import hashlib
import hmac
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import gramserve
from gramserve_client.protocol import frames, json_bodies
from gramserve_client.protocol.queries import QUERIES
from gramserve_client.protocol.specs import AnyQuery
from gramserve_service.api import metrics, one_sentence, queries, requests
from gramserve_service.api.catalog import MOST_LOOKUPS_ON_LOOP, Catalog
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.routes import OPEN_PATHS
from gramserve_service.logs import log
from gramserve_service.settings import Settings

_INLINE_BYTES = 1 << 14
"""A request up to this size is read on the event loop, and answered there if it is little work."""
_LONE_FACTOR = 16
"""How many times the bytes and the work are allowed on the event loop for a lone client."""
_THREADS, _GATEWAY_THREADS, _MOST_WAITING = 4, 32, 1024
_DISCONNECTED = 499
_JSON = (b"content-type", b"application/json")
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
_FRAME = (b"content-type", frames.CONTENT_TYPE.encode())

Headers = list[tuple[bytes, bytes]]


class Request(NamedTuple):
    """All of a request but its body. Header names are in lower case."""

    method: str
    path: str
    query_string: bytes
    headers: dict[bytes, bytes]
    started: float
    is_lone: bool = False
    """Whether its connection also brought the worker's last request."""


class Response(NamedTuple):
    status: int
    headers: Headers
    body: bytes
    usage: queries.Usage | None = None


class _Route(NamedTuple):
    query: AnyQuery
    binary: bool


_ROUTES = {
    **{
        f"/v1/binary/{name}": _Route(each, True)
        for name, each in QUERIES.items()
        if each.has_frames
    },
    **{f"/v1/{name}": _Route(each, False) for name, each in QUERIES.items() if each.items},
}


class _DisconnectedError(Exception):
    pass


class Dispatcher:
    def __init__(
        self, catalog: Catalog, settings: Settings, others: ASGIApp, *, remote: bool
    ) -> None:
        """If the models are `remote`, every query waits on the network, and so takes a thread."""
        self._catalog, self._others, self._remote = catalog, others, remote
        self._limits, self._access_log = settings.limits, settings.access_log
        self._key = settings.api_key and hashlib.sha256(settings.api_key.encode()).digest()
        self._threads = ThreadPoolExecutor(
            _GATEWAY_THREADS if remote else _THREADS, "gramserve-query"
        )
        self._in_flight = self._waiting = 0

    def is_small_query(self, request: Request) -> bool:
        return request.path in _ROUTES and not (self._remote or self._is_large(request))

    def answer_at_once(self, request: Request, body: bytes) -> Response | None:
        """Answer a small query, unless it turns out to be too much work for the event loop."""
        try:
            self._authorise(request)
            response = self._answer(request, body, on_loop=True)
        except queries.TooMuchWorkError:
            return None
        except Exception as error:
            response = problem_response(error)
        self._note(request, request.path, response.status, response.usage)
        return response

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        fields = scope["method"], scope["path"], scope["query_string"], dict(scope["headers"])
        request, usage, status = Request(*fields, time.perf_counter()), None, 0

        async def send_watched(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        if request.method == "HEAD":  # uvicorn keeps its own scope, and so sends no body
            scope = {**scope, "method": "GET"}
        try:
            self._authorise(request)
            if request.path in _ROUTES:
                response = await self._query(request, receive)
                usage = response.usage
                await _respond(send_watched, response)
            else:
                await self._others(scope, receive, send_watched)
        except _DisconnectedError:
            status = _DISCONNECTED
        except Exception as error:
            problem = problem_response(error)
            if not status:
                await _respond(send_watched, problem)
        other = getattr(scope.get("route"), "path_format", "other")
        self._note(request, request.path if request.path in _ROUTES else other, status, usage)

    def _note(self, request: Request, route: str, status: int, usage: queries.Usage | None) -> None:
        seconds = time.perf_counter() - request.started
        metrics.note(route, status, seconds, usage)
        if self._access_log:
            fields = {"method": request.method, "route": route, "status": status}
            line = f"{request.method} {route} {status} {1000 * seconds:.2f} ms"
            log.info(line, extra={"fields": {**fields, "seconds": seconds}})

    def _authorise(self, request: Request) -> None:
        if not self._key or request.path in OPEN_PATHS:
            return
        scheme, _, token = request.headers.get(b"authorization", b"").partition(b" ")
        # Digests are compared, so that the time taken tells nothing of the key's length either.
        matches = hmac.compare_digest(hashlib.sha256(token.strip()).digest(), self._key)
        if not matches or scheme.lower() != b"bearer":
            raise ProblemError("unauthorized", "Send the API key as `Authorization: Bearer KEY`.")

    def _is_large(self, request: Request) -> bool:
        size = int(request.headers.get(b"content-length", 0))
        allowed = _INLINE_BYTES * self._allowance(request) - len(request.query_string)
        most = min(allowed, self._limits.max_body_bytes)
        heavy = _ROUTES[request.path].query.item_cost is not None
        return size > most or heavy or b"transfer-encoding" in request.headers

    def _allowance(self, request: Request) -> int:
        return _LONE_FACTOR if request.is_lone and not self._in_flight else 1

    async def _query(self, request: Request, receive: Receive) -> Response:
        self._check_size(int(request.headers.get(b"content-length", 0)))
        if self._remote and self._waiting >= _MOST_WAITING:
            raise ProblemError("overloaded", "Too many requests wait for the shards. Try again.")
        with contextlib.ExitStack() as held:
            self._waiting += 1
            held.callback(self._stop_waiting)
            if large := self._is_large(request):
                held.enter_context(self._in_flight_as_large())
            body = await self._read(receive)
            if not (large or self._remote):
                with contextlib.suppress(queries.TooMuchWorkError):
                    return self._answer(request, body, on_loop=True)
                held.enter_context(self._in_flight_as_large())
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, self._answer, request, body)

    def _stop_waiting(self) -> None:
        self._waiting -= 1

    @contextlib.contextmanager
    def _in_flight_as_large(self) -> Iterator[None]:
        if self._in_flight >= self._limits.max_in_flight:
            raise ProblemError("overloaded", "Too many large requests are in flight. Try again.")
        self._in_flight += 1
        try:
            yield
        finally:
            self._in_flight -= 1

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

    def _answer(self, request: Request, body: bytes, on_loop: bool = False) -> Response:
        method, path, query_string, headers, *_ = request
        method = "GET" if method == "HEAD" else method
        (query, binary), limits = _ROUTES[path], self._limits
        if method != "POST" and (binary or method != "GET"):
            raise ProblemError.wrong_method("POST" if binary else "GET, HEAD, POST")
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise ProblemError("unsupported_media_type", "Send the body without compression.")
        options = () if binary else query.options
        given = requests.parameters(query_string, options, has_items=method == "GET")
        served = self._catalog.find(given.model)
        if on_loop and len(body) > _INLINE_BYTES and not served.encodes_quickly:
            raise queries.TooMuchWorkError
        content_type = headers.get(b"content-type", b"").lower()
        if query.name == "logprob" and len(body) + len(query_string) <= min(
            served.longest_sentence, limits.max_tokens
        ):
            if binary:
                sentence = one_sentence.from_frame(body)
            elif method == "GET":
                sentence = one_sentence.from_url(given)
            else:
                sentence = one_sentence.from_body(given, content_type, body)
            if sentence and (answered := one_sentence.answer(served, sentence, binary)):
                return Response(200, [_FRAME if binary else _JSON, *served.headers], *answered)
        if binary:
            parsed = requests.from_frame(query, served, body, limits)
        elif method == "GET":
            parsed = requests.from_url(query, served, given, limits)
        else:
            parsed = requests.from_body(query, served, given, content_type, body, limits)
        most_lookups = MOST_LOOKUPS_ON_LOOP * self._allowance(request) if on_loop else None
        fields, usage = queries.answer(query, served, parsed, limits, most_lookups)
        if binary:
            frame = frames.pack_answer(query.name, fields, served.vocabulary_id)
            return Response(200, [_FRAME, *served.headers], frame, usage)
        if query.takes_states:
            fields["states"] = json_bodies.pack_states(fields["states"])
        document = orjson.dumps({"model": served.name, **fields}, option=_JSON_OPTIONS)
        return Response(200, [_JSON, *served.headers], document, usage)


def problem_response(error: Exception) -> Response:
    if isinstance(error, gramserve.QueryError):
        error = ProblemError.of(error)
    if not isinstance(error, ProblemError):
        log.error("A request failed.", exc_info=error)
        error = ProblemError("internal_error", "The server is at fault. Its log has the cause.")
    return Response(error.status, error.headers, error.body)


async def _respond(send: Send, response: Response) -> None:
    headers = [*response.headers, (b"content-length", b"%d" % len(response.body))]
    await send({"type": "http.response.start", "status": response.status, "headers": headers})
    await send({"type": "http.response.body", "body": response.body})
