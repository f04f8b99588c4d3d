"""Where every request enters a worker, to be authorised, routed and measured.

Queries are answered here too, because FastAPI's routing and dependencies take several times as long
as scoring a sentence. A small one is answered at once, by a plain call from its connection. A large
or costly one comes through ASGI and goes to a thread. All other routes go on to FastAPI.

A thread keeps other clients from waiting, but going there and back takes as long as scoring some
hundreds of sentences. So a client that has the worker to itself may have more answered at once.
"""

import asyncio
import contextlib
import functools
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import orjson
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import gramserve
from gramserve.errors import DatabaseError
from gramserve_client.protocol import frames, json_bodies
from gramserve_client.protocol.queries import QUERIES
from gramserve_client.protocol.specs import AnyQuery
from gramserve_service.api import metrics, one_sentence, queries, requests
from gramserve_service.api.access import GRANT, NOTHING, Grant
from gramserve_service.api.bodies import SMALL_BYTES, Admission, DisconnectedError, check_encoding
from gramserve_service.api.catalog import MOST_LOOKUPS_ON_LOOP, ServedModel
from gramserve_service.api.choosing import Choice, Chooser
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.routes import OPEN_PATHS
from gramserve_service.logs import log
from gramserve_service.settings import Settings

_LONE_FACTOR = 16
"""How many times the bytes and the work are allowed on the event loop for a lone client."""
_THREADS, _GATEWAY_THREADS, _MOST_WAITING = 4, 32, 1024
_DISCONNECTED = 499
_OF_ANOTHER_VERSION = "stale_state", "invalid_state", "vocabulary_mismatch", "invalid_ids"
"""How a model refuses another's states, or the ids that come with them."""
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


class Dispatcher:
    def __init__(
        self,
        chooser: Chooser,
        admission: Admission,
        settings: Settings,
        others: ASGIApp,
        *,
        remote: bool,
    ) -> None:
        """If the models are `remote`, every query waits on the network, and so takes a thread."""
        self._chooser, self._admission = chooser, admission
        self._others, self._remote = others, remote
        self._limits, self._access_log = settings.limits, settings.access_log
        self._threads = ThreadPoolExecutor(
            _GATEWAY_THREADS if remote else _THREADS, "gramserve-query"
        )
        self._waiting = 0

    def is_small_query(self, request: Request) -> bool:
        return request.path in _ROUTES and not (self._remote or self._is_large(request))

    def answer_at_once(self, request: Request, body: bytes) -> Response | None:
        """Answer a small query, unless it must wait, or is too much work for the event loop."""
        try:
            grant, given = self._authorise(request), self._parameters(request)
            if (served := self._chooser.at_once(given.choice, grant, request.headers)) is None:
                return None
            response = self._answer(request, given, served, body, on_loop=True)
        except queries.TooMuchWorkError:
            return None
        except Exception as error:
            if _may_suit_another_version(request, error):
                return None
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
            grant = scope[GRANT] = self._authorise(request)
            if request.path in _ROUTES:
                response = await self._query(request, grant, receive)
                usage = response.usage
                await _respond(send_watched, response)
            else:
                if request.path.startswith("/v1/memories"):
                    self._chooser.check_origin(request.headers)
                await self._others(scope, receive, send_watched)
        except DisconnectedError:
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

    def _authorise(self, request: Request) -> Grant:
        if request.path in OPEN_PATHS:
            return NOTHING
        return self._chooser.keys.grant_of(request.headers.get(b"authorization", b""))

    def _is_large(self, request: Request) -> bool:
        size = int(request.headers.get(b"content-length", 0))
        allowed = SMALL_BYTES * self._allowance(request) - len(request.query_string)
        most = min(allowed, self._limits.max_body_bytes)
        heavy = _ROUTES[request.path].query.item_cost is not None
        return size > most or heavy or b"transfer-encoding" in request.headers

    def _allowance(self, request: Request) -> int:
        return _LONE_FACTOR if request.is_lone and not self._admission.in_flight else 1

    async def _query(self, request: Request, grant: Grant, receive: Receive) -> Response:
        self._admission.check_size(int(request.headers.get(b"content-length", 0)))
        if self._remote and self._waiting >= _MOST_WAITING:
            raise ProblemError("overloaded", "Too many requests wait for the shards. Try again.")
        with contextlib.ExitStack() as held:
            self._waiting += 1
            held.callback(self._stop_waiting)
            if large := self._is_large(request):
                held.enter_context(self._admission.as_large())
            body, given = await self._admission.read(receive), self._parameters(request)

            async def answer(served: ServedModel) -> Response:
                nonlocal large
                work = functools.partial(self._answer, request, given, served, body)
                if not (large or self._remote):
                    with contextlib.suppress(queries.TooMuchWorkError):
                        return work(on_loop=True)
                    held.enter_context(self._admission.as_large())
                    large = True
                return await asyncio.get_running_loop().run_in_executor(self._threads, work)

            return await self._by_its_version(request, given.choice, grant, answer)

    async def _by_its_version(
        self,
        request: Request,
        choice: Choice,
        grant: Grant,
        answer: Callable[[ServedModel], Awaitable[Response]],
    ) -> Response:
        """Answer from the chosen model, or else from the version of it that made the states."""
        served = await self._chooser.choose(choice, grant, request.headers)
        try:
            return await answer(served)
        except gramserve.QueryError as error:
            if choice.version is not None or not _may_suit_another_version(request, error):
                raise
            for version in await self._chooser.other_versions(served):
                named = choice._replace(version=version)
                try:
                    return await answer(await self._chooser.choose(named, grant, request.headers))
                except gramserve.QueryError as other:
                    if other.code not in _OF_ANOTHER_VERSION:
                        raise
            raise

    def _stop_waiting(self) -> None:
        self._waiting -= 1

    def _parameters(self, request: Request) -> requests.Parameters:
        query, binary = _ROUTES[request.path]
        has_items = request.method in ("GET", "HEAD")
        if request.method != "POST" and (binary or not has_items):
            raise ProblemError.wrong_method("POST" if binary else "GET, HEAD, POST")
        check_encoding(request.headers.get(b"content-encoding", b"identity"))
        options = () if binary else query.options
        return requests.parameters(request.query_string, options, has_items=has_items)

    def _answer(
        self,
        request: Request,
        given: requests.Parameters,
        served: ServedModel,
        body: bytes,
        on_loop: bool = False,
    ) -> Response:
        method, path, query_string, headers, *_ = request
        method = "GET" if method == "HEAD" else method
        (query, binary), limits = _ROUTES[path], self._limits
        if on_loop and len(body) > SMALL_BYTES and not served.encodes_quickly:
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


def _may_suit_another_version(request: Request, error: Exception) -> bool:
    is_refusal = isinstance(error, gramserve.QueryError) and error.code in _OF_ANOTHER_VERSION
    return is_refusal and _ROUTES[request.path].query.takes_states


def problem_response(error: Exception) -> Response:
    if isinstance(error, gramserve.QueryError):
        error = ProblemError.of(error)
    if isinstance(error, DatabaseError):
        error = ProblemError.without_database()
    if not isinstance(error, ProblemError):
        log.error("A request failed.", exc_info=error)
        error = ProblemError("internal_error", "The server is at fault. Its log has the cause.")
    return Response(error.status, error.headers, error.body)


async def _respond(send: Send, response: Response) -> None:
    headers = [*response.headers, (b"content-length", b"%d" % len(response.body))]
    await send({"type": "http.response.start", "status": response.status, "headers": headers})
    await send({"type": "http.response.body", "body": response.body})
