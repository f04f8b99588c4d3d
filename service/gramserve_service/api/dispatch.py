"""Where every request enters a worker, to be authorised, routed and measured.

Queries are answered here too, because FastAPI's routing and dependencies take several times as long
as scoring a sentence. A small one comes by a plain call from its connection, and a large one
through ASGI. `lanes` says where each is worked on. All other routes go on to FastAPI.
"""

import asyncio
import contextlib
import functools
import time
from collections.abc import Awaitable, Callable, Coroutine

from starlette.types import ASGIApp, Message, Receive, Scope, Send

import gramserve
from gramserve_service.api import answers, metrics, waiting
from gramserve_service.api.access import GRANT, NOTHING, Grant
from gramserve_service.api.answers import ROUTES, Request, Response, problem_response
from gramserve_service.api.bodies import Admission, DisconnectedError
from gramserve_service.api.catalog import ServedModel
from gramserve_service.api.choosing import Choice, Chooser
from gramserve_service.api.lanes import BULK, LIGHT, LONE, ON_LOOP, Budget, Pools, TooMuchWorkError
from gramserve_service.api.problems import ProblemError
from gramserve_service.api.queries import Usage
from gramserve_service.api.routes import OPEN_PATHS
from gramserve_service.logs import log
from gramserve_service.settings import Settings

_MOST_WAITING = 1024
_DISCONNECTED = 499
_OF_ANOTHER_VERSION = "stale_state", "invalid_state", "vocabulary_mismatch", "invalid_ids"
"""How a model refuses another's states, or the ids that come with them."""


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
        """If the models are `remote`, every query waits on the network."""
        self._chooser, self._admission = chooser, admission
        self._others, self._remote = others, remote
        self._limits, self._access_log = settings.limits, settings.access_log
        self._pools, self._light = Pools(remote=remote), Admission(settings.limits)
        self._tasks: set[asyncio.Task[None]] = set()
        self._waiting = 0

    @property
    def is_busy(self) -> bool:
        """Whether the worker has any large request."""
        return self._admission.in_flight > 0

    def is_small_query(self, request: Request) -> bool:
        """Whether the event loop may read it all, and try to answer it."""
        return request.path in ROUTES and self._fits(request, self._loop_budget(request))

    def answer_at_once(self, request: Request, body: bytes) -> Response | None:
        """Answer a small query, unless it must wait, or is too much work for the event loop."""
        return None if self._remote else self._answer_on_loop(request, body)

    def answer_later(
        self, request: Request, body: bytes, respond: Callable[[Response], None]
    ) -> None:
        """Answer a small query that `answer_at_once` has declined."""

        def with_shards() -> None:
            self._waiting += 1
            response = self._answer_on_loop(request, body)
            self._waiting -= 1
            if response:
                respond(response)
            else:
                self._start(in_a_task())

        async def in_a_task() -> None:
            async def read() -> bytes:
                return body

            try:
                response = await self._query(request, self._authorise(request), read)
            except Exception as error:
                response = problem_response(error)
            self._note(request, request.path, response.status, response.usage)
            respond(response)

        if self._remote and self._waiting < _MOST_WAITING:
            waiting.start(with_shards)
        else:
            self._start(in_a_task())

    def _start(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _answer_on_loop(self, request: Request, body: bytes) -> Response | None:
        try:
            grant, given = self._authorise(request), answers.parameters_of(request)
            if (served := self._chooser.at_once(given.choice, grant, request.headers)) is None:
                return None
            budget = self._loop_budget(request)
            response = answers.answer(request, given, served, body, self._limits, budget)
        except TooMuchWorkError:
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
            if request.path in ROUTES:
                response = await self._query(request, grant, lambda: self._admission.read(receive))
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
        self._note(request, request.path if request.path in ROUTES else other, status, usage)

    def _note(self, request: Request, route: str, status: int, usage: Usage | None) -> None:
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

    def _fits(self, request: Request, budget: Budget) -> bool:
        """Whether a request says that its size is within a budget."""
        size = int(request.headers.get(b"content-length", 0))
        most = min(budget.bytes - len(request.query_string), self._limits.max_body_bytes)
        return size <= most and b"transfer-encoding" not in request.headers

    def _loop_budget(self, request: Request) -> Budget:
        return LONE if request.is_lone and not self.is_busy else ON_LOOP

    async def _query(
        self, request: Request, grant: Grant, read: Callable[[], Awaitable[bytes]]
    ) -> Response:
        self._admission.check_size(int(request.headers.get(b"content-length", 0)))
        if self._remote and self._waiting >= _MOST_WAITING:
            raise ProblemError("overloaded", "Too many requests wait for the shards. Try again.")
        with contextlib.ExitStack() as held:
            self._waiting += 1
            held.callback(self._stop_waiting)
            if is_large := not self._fits(request, ON_LOOP):
                held.enter_context(self._admission.as_large())
            body, given = await read(), answers.parameters_of(request)

            async def answer(served: ServedModel) -> Response:
                work = functools.partial(answers.answer, request, given, served, body, self._limits)
                return await self._in_its_lane(work, len(body), is_large)

            return await self._by_its_version(request, given.choice, grant, answer)

    async def _in_its_lane(
        self, work: Callable[[Budget], Response], size: int, is_large: bool
    ) -> Response:
        """A request that `is_large` has been admitted already, and the others are as they go."""

        def admitted(by: Admission) -> contextlib.AbstractContextManager[None]:
            return contextlib.nullcontext() if is_large else by.as_large()

        if not (is_large or self._remote):
            with contextlib.suppress(TooMuchWorkError):
                return work(ON_LOOP)
        if size <= LIGHT.bytes:
            # A gateway's small queries only wait there, and `_MOST_WAITING` bounds them.
            counted = contextlib.nullcontext() if self._remote else admitted(self._light)
            with contextlib.suppress(TooMuchWorkError), counted:
                return await self._pools.run(LIGHT, lambda: work(LIGHT))
        with admitted(self._admission):
            return await self._pools.run(BULK, lambda: work(BULK))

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


def _may_suit_another_version(request: Request, error: Exception) -> bool:
    is_refusal = isinstance(error, gramserve.QueryError) and error.code in _OF_ANOTHER_VERSION
    return is_refusal and ROUTES[request.path].query.takes_states


async def _respond(send: Send, response: Response) -> None:
    headers = [*response.headers, (b"content-length", b"%d" % len(response.body))]
    await send({"type": "http.response.start", "status": response.status, "headers": headers})
    await send({"type": "http.response.body", "body": response.body})
