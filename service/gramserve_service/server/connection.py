"""One client's connection: uvicorn's HTTP protocol, with a short cut and the limits that it lacks.

The short cut answers a small query as soon as it has arrived, in one write. Going through ASGI,
with a task, an event and two writes, would take as long again as the query.

This is the only module that uses private parts of uvicorn. If one is missing, importing it or
making its `Server` fails, and the worker runs a plain uvicorn.
"""

import asyncio
import contextlib
import signal
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import httptools
import uvicorn
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from gramserve_service.api import metrics
from gramserve_service.api.answers import Request, Response, problem_response
from gramserve_service.api.dispatch import Dispatcher
from gramserve_service.api.problems import ProblemError
from gramserve_service.server.balancing import Acceptor

MAX_HEADER_BYTES = (1 << 16) - 1
_DRAINING_PAUSE = 0.01

_PRIVATE_PARTS = (
    *("loop", "parser", "transport", "flow", "scheme", "headers", "expect_100_continue", "cycle"),
    *("on_message_begin", "on_headers_complete", "on_body", "on_message_complete", "shutdown"),
    *("on_response_complete", "_unset_keepalive_if_required", "pipeline"),
)


class _Latest:
    """Which of a server's connections brought its last request."""

    connection: "Connection | None" = None

    def note(self, connection: "Connection") -> bool:
        """Note a request, and return whether its connection also brought the one before.

        Only one at a time may gather a lone client's body, so it keeps its place until it has.
        """
        latest = self.connection
        if not (latest and latest.is_gathering_alone):
            self.connection = connection
        return latest is connection


class _Deferred:
    """Stands for uvicorn's cycle of a request and its response, while a small query waits.

    uvicorn then queues any request that follows it, and lets it finish before shutting down.
    """

    response_started = response_complete = disconnected = False
    message_event = asyncio.Event()
    """uvicorn sets this when the client leaves. Nothing waits for it."""

    def __init__(self, *, keep_alive: bool) -> None:
        self.keep_alive = keep_alive


class Connection(HttpToolsProtocol):
    """A `Server` makes a subclass of its own, which sets the first three attributes."""

    dispatcher: ClassVar[Dispatcher]
    request_timeout: ClassVar[float]
    latest: ClassVar[_Latest]
    on_lost: Callable[[], None] | None = None
    _timer: asyncio.TimerHandle | None = None
    _sending = False
    """Whether a request has begun to arrive and has not ended."""
    _header_bytes: int | None = 0
    """The bytes received while waiting for the end of the headers; None once they have ended."""
    _small: Request | None = None
    """The request that is arriving, if it takes the short cut."""
    _body = b""
    _last = False
    """Whether the connection is to close after that request."""
    _declined = b""
    """The head of a request that offered another protocol, less that offer, to be parsed again."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._timer = self.loop.call_later(self.request_timeout, self._time_out)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        self._small, self._body = None, b""
        if self.on_lost:
            self.on_lost()
        super().connection_lost(exc)

    def eof_received(self) -> Any:
        """Stay open for the answers that a client waits for after closing its own side."""
        if self._sending or self._is_idle() or self.scheme == "https":  # TLS has no half-close here
            return False
        self.cycle.keep_alive = False
        return True

    def data_received(self, data: bytes) -> None:
        self._sending, waiting = True, self._header_bytes
        self._unset_keepalive_if_required()
        self._parse(data)
        if not self._sending or self.transport.is_closing():
            return
        # Most requests arrive in one piece, and so never need a timer.
        self._timer = self._timer or self.loop.call_later(self.request_timeout, self._time_out)
        if waiting is not None and self._header_bytes is not None:
            self._header_bytes += len(data)
            if self._header_bytes > MAX_HEADER_BYTES:
                self._refuse(_headers_too_large())

    def _parse(self, data: bytes) -> None:
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                # The parser has stopped after the headers, and would take the body for a request.
                data, self._declined = self._declined + data[upgrade.args[0] :], b""
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            except httptools.HttpParserError:
                too_long = len(getattr(self, "url", b"")) > MAX_HEADER_BYTES
                self._refuse(_headers_too_large() if too_long else _not_http())
                return

    def on_message_begin(self) -> None:
        self._sending = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if len(self.url) > MAX_HEADER_BYTES:  # this stops the parser, and `_parse` answers
            raise OverflowError
        method, headers = self.parser.get_method().decode(), dict(self.headers)
        if b"upgrade" in headers and self.parser.should_upgrade():
            self._declined = self._head_without_upgrade()
            return
        self._header_bytes = None
        path, _, query_string = self.url.partition(b"?")
        started, is_lone = time.perf_counter(), self.latest.note(self)
        request = Request(method, path.decode("latin-1"), query_string, headers, started, is_lone)
        if (
            self.dispatcher.is_small_query(request)
            and self._is_idle()
            and not (self.flow.write_paused or self.expect_100_continue or method == "HEAD")
        ):
            self._small, self._body = request, b""
            self._last = (
                self.parser.get_http_version() != "1.1" or not self.parser.should_keep_alive()
            )
        else:
            super().on_headers_complete()

    @property
    def is_gathering_alone(self) -> bool:
        """Whether a lone client's request is still arriving on this connection."""
        return self._small is not None and self._small.is_lone

    def _head_without_upgrade(self) -> bytes:
        """Java's client and `curl --http2` offer HTTP/2 with an ordinary request, for example."""
        version = self.parser.get_http_version().encode()
        first = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)
        kept = (b": ".join(header) for header in self.headers if header[0] != b"upgrade")
        return b"\r\n".join([first, *kept, b"", b""])

    def on_body(self, body: bytes) -> None:
        if self._small:
            self._body += body
        elif self.cycle.response_complete and self.dispatcher.is_busy:
            # It was refused. Reading the rest at full speed would take the loop from the others.
            self.flow.pause_reading()
            self.loop.call_later(_DRAINING_PAUSE, self._drain)
        else:
            super().on_body(body)

    def _drain(self) -> None:
        if not (self.transport.is_closing() or self.pipeline):
            self.flow.resume_reading()

    def on_message_complete(self) -> None:
        if self._declined:
            return
        self._sending, self._header_bytes = False, 0
        self._stop_timer()
        if request := self._small:
            self._small = None
            self._answer(request)
            self._body = b""
        elif self.cycle.response_complete:  # refused early: the idle time starts only now
            self.on_response_complete()
        else:
            super().on_message_complete()

    def _answer(self, request: Request) -> None:
        if response := self.dispatcher.answer_at_once(request, self._body):
            self._write(response, close=self._last)
            self.on_response_complete()
            return
        cycle = _Deferred(keep_alive=not self._last)
        self.cycle = cycle  # type: ignore[assignment]

        def respond(response: Response) -> None:
            cycle.response_started = cycle.response_complete = True
            self._write(response, close=not cycle.keep_alive)
            self.on_response_complete()

        self.dispatcher.answer_later(request, self._body, respond)

    def shutdown(self) -> None:
        if self._small:
            self._last = True
        elif (
            self._is_idle()
            and self.scheme == "https"
            and not self.transport.get_write_buffer_size()
        ):
            self.transport.abort()  # closing would wait for a farewell that idle clients never send
        else:
            super().shutdown()

    def _is_idle(self) -> bool:
        """Whether every request so far has been answered."""
        return self.cycle is None or self.cycle.response_complete

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _time_out(self) -> None:
        answered = self._header_bytes is None and not self._small and self.cycle.response_started
        if self._sending and not answered:
            detail = f"The request took over {self.request_timeout:g} s to arrive. Send it faster."
            self._refuse(ProblemError("request_timeout", detail))
        self.transport.close()

    def _refuse(self, problem: ProblemError) -> None:
        self._write(problem_response(problem), close=True)
        metrics.note("other", problem.status, 0.0)

    def _write(self, response: Response, *, close: bool) -> None:
        if self.transport.is_closing():
            return
        status, headers, body, _ = response
        lines = b"\r\n".join(map(b": ".join, self.server_state.default_headers + headers))
        last = b"connection: close\r\n" if close else b""
        parts = STATUS_LINE[status], lines, len(body), last, body
        self.transport.write(b"%b%b\r\ncontent-length: %d\r\n%b\r\n%b" % parts)
        if close:
            self.transport.close()


def _headers_too_large() -> ProblemError:
    detail = f"The URL and headers are over {MAX_HEADER_BYTES:,} bytes. POST the items instead."
    return ProblemError("headers_too_large", detail)


def _not_http() -> ProblemError:
    return ProblemError(
        "bad_request",
        "This is not valid HTTP. Percent-encode spaces and other characters in the URL, as `curl "
        "-G --data-urlencode` does, and use http:// or https:// as the server does.",
    )


class Server(uvicorn.Server):
    """uvicorn with these connections. With an `acceptor`, that accepts them in uvicorn's place."""

    def __init__(
        self,
        config: uvicorn.Config,
        dispatcher: Dispatcher,
        request_timeout: float,
        acceptor: Acceptor | None,
    ) -> None:
        super().__init__(config)
        self._acceptor = acceptor
        shared = {"dispatcher": dispatcher, "request_timeout": request_timeout, "latest": _Latest()}
        self._connection_class: type[Connection] = type("Connection", (Connection,), shared)
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            sample = Connection(config, self.server_state, {}, loop)
        for name in _PRIVATE_PARTS:
            getattr(HttpToolsProtocol if hasattr(Connection, name) else sample, name)
        config.http_protocol_class = self._connection_class

    def _make_connection(self, on_lost: Callable[[], None]) -> Connection:
        connection = self._connection_class(self.config, self.server_state, {})
        connection.on_lost = on_lost
        return connection

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([] if self._acceptor else sockets)
        if self._acceptor:
            self._acceptor.start(self._make_connection, self.config.ssl)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._acceptor:
            self._acceptor.stop()
        await super().shutdown(sockets)

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Ctrl-C reaches the whole process group, and a worker leaves it to the supervisor."""
        signal.signal(signal.SIGTERM, self.handle_exit)
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            signal.signal(signal.SIGINT, self.handle_exit)
        yield
