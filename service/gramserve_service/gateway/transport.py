"""Kept connections to one server of shards, on the event loop.

An answer goes to a callback, since a task and httpx would take longer than the server does.
"""

import asyncio
import contextlib
import math
import os
import ssl
import time
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import urlsplit

import httptools
import orjson

from gramserve.errors import quoted
from gramserve_service.settings import UsageError

TIMED_OUT = "no answer in time"

_CONNECT_SECONDS = 2.0
_IDLE_SECONDS = 30.0
"""Less than a server keeps an idle connection."""


class TransportError(Exception):
    """The server gave no good answer. `status` is 0 if it gave none at all."""

    def __init__(self, reason: str, status: int = 0) -> None:
        super().__init__(reason)
        self.status = status


class Reply(NamedTuple):
    body: bytes
    version: str


Receiver: TypeAlias = Callable[[Reply | TransportError], object]


class Transport:
    """Use it on one event loop. Each request that is under way has a connection to itself."""

    def __init__(self, url: str, api_key: str | None, timeout: float) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            port = parts.port or (443 if parts.scheme == "https" else 80)
            plain = url.isascii() and url.isprintable() and not set(url) & set(" @?#")
            if parts.scheme not in ("http", "https") or not parts.hostname or not plain:
                raise ValueError
            parts.hostname.encode("idna")
        except ValueError:
            raise UsageError(f"{quoted(url)} is not a URL like http://127.0.0.1:8001.") from None
        self.url, self._path = parts.geturl().rstrip("/"), parts.path.rstrip("/").encode()
        self._address = parts.hostname, port
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        key = f"authorization: Bearer {api_key}\r\n" if api_key else ""
        self._headers = f"host: {parts.netloc}\r\n{key}".encode()
        self.timeout = timeout
        """The seconds allowed for a whole answer. One that has begun gets at least half as many."""
        self.timed_out_at = -math.inf
        self.under_way = 0
        self._idle: list[_Connection] = []
        self._connecting: set[asyncio.Task[None]] = set()

    def send(self, target: bytes, body: bytes | None, receiver: Receiver) -> None:
        """Send a GET, or a POST if there is a body. A later callback gives the outcome."""
        method = b"GET" if body is None else b"POST"
        parts = method, self._path, target, self._headers, len(body or b"")
        request = b"%b %b%b HTTP/1.1\r\n%bcontent-length: %d\r\n\r\n" % parts, body or b""
        self.under_way += 1
        if self._idle and self._idle[-1].answered_at + _IDLE_SECONDS < time.monotonic():
            self.close()
        if self._idle:
            self._idle.pop().ask(request, self.timeout, receiver)
        else:
            task = asyncio.create_task(self._connect(request, receiver))
            self._connecting.add(task)
            task.add_done_callback(self._connecting.discard)

    async def get(self, target: str) -> Reply:
        """Make one request, and keep no connection. Raise `TransportError` if it fails."""
        future: asyncio.Future[Reply | TransportError] = asyncio.Future()
        self.send(target.encode(), None, future.set_result)
        outcome = await future
        self.close()
        if isinstance(outcome, TransportError):
            raise outcome
        return outcome

    def close(self) -> None:
        """Close the connections that are idle."""
        while self._idle:
            self._idle.pop().transport.abort()

    async def _connect(self, request: Sequence[bytes], receiver: Receiver) -> None:
        loop, started = asyncio.get_running_loop(), time.monotonic()
        try:
            async with asyncio.timeout(min(self.timeout, _CONNECT_SECONDS)):
                _, connection = await loop.create_connection(
                    lambda: _Connection(self), *self._address, ssl=self._tls
                )
        except OSError as error:
            self.finish(receiver, TransportError(_reason_of(error)))
        else:
            connection.ask(request, started + self.timeout - time.monotonic(), receiver)

    def finish(self, receiver: Receiver, outcome: Reply | TransportError) -> None:
        """End a request. After one that got no answer, the idle connections are suspect too."""
        self.under_way -= 1
        if isinstance(outcome, TransportError) and not outcome.status:
            self.close()
            if str(outcome) == TIMED_OUT:
                self.timed_out_at = time.monotonic()
        receiver(outcome)

    def keep(self, connection: "_Connection") -> None:
        self._idle.append(connection)

    def forget(self, connection: "_Connection") -> None:
        with contextlib.suppress(ValueError):
            self._idle.remove(connection)


def _reason_of(error: Exception | None) -> str:
    if isinstance(error, TimeoutError):
        return TIMED_OUT
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    return getattr(error, "strerror", None) or "it closed the connection"


class _Connection(asyncio.Protocol):
    """The methods that start with `on_` are called by the parser of HTTP."""

    transport: asyncio.Transport
    _timer: asyncio.TimerHandle

    def __init__(self, owner: Transport) -> None:
        self._owner, self._loop = owner, asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._receiver: Receiver | None = None
        self._headers: dict[bytes, bytes] = {}
        self._pieces: list[bytes] = []
        self._status = 0
        """That of the answer which is arriving, once its headers have."""
        self._is_whole = self._is_reusable = False
        self.answered_at = 0.0
        """When the latest answer began to arrive, or 0 if it has not."""

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def ask(self, request: Sequence[bytes], seconds: float, receiver: Receiver) -> None:
        self._receiver, self.answered_at, self._status, self._is_whole = receiver, 0.0, 0, False
        self._timer = self._loop.call_later(seconds, self._time_out)
        if self.transport.is_closing():
            self._loop.call_soon(self._fail, _reason_of(None))
        else:
            self.transport.writelines(request)

    def data_received(self, data: bytes) -> None:
        self.answered_at = self.answered_at or time.monotonic()
        try:
            if self._receiver is None:  # such as a proxy's 408, before it closes an idle connection
                raise httptools.HttpParserError
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._fail("its answer is not HTTP")
        else:
            if self._is_whole:
                self._deliver()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.lower()] = value

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()

    def on_body(self, body: bytes) -> None:
        self._pieces.append(body)

    def on_message_complete(self) -> None:
        self._is_whole = self._status >= HTTPStatus.OK  # else it is a hint, and the answer follows
        self._is_reusable = self._parser.should_keep_alive()

    def connection_lost(self, exc: Exception | None) -> None:
        has_length = self._headers.keys() & {b"content-length", b"transfer-encoding"}
        if self._receiver and self._status >= HTTPStatus.OK and not (has_length or exc):
            self._is_reusable = False
            self._deliver()
        else:
            self._fail(_reason_of(exc))
        del self._parser  # which refers to this

    def _time_out(self) -> None:
        left = self.answered_at + self._owner.timeout / 2 - time.monotonic()
        if self.answered_at and left > 0:
            self._timer = self._loop.call_later(left, self._fail, TIMED_OUT)
        else:
            self._fail(TIMED_OUT)

    def _deliver(self) -> None:
        body, version = b"".join(self._pieces), self._headers.get(b"gramserve-model-version", b"")
        self._pieces, self._headers = [], {}
        if self._is_reusable and not self.transport.get_write_buffer_size():
            self._owner.keep(self)
        else:
            self.transport.abort()
        if self._status == HTTPStatus.OK:
            self._end(Reply(body, version.decode("latin-1")))
            return
        detail = ""
        with contextlib.suppress(ValueError, KeyError, TypeError):
            detail = f", {quoted(str(orjson.loads(body)['detail']), 200)}"
        self._end(TransportError(f"status {self._status}{detail}", self._status))

    def _fail(self, reason: str) -> None:
        self._owner.forget(self)
        self.transport.abort()
        self._end(TransportError(reason))

    def _end(self, outcome: Reply | TransportError) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver:
            self._timer.cancel()
            self._owner.finish(receiver, outcome)
