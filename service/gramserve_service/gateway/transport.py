"""Connections to one server of shards.

They are the standard library's, since those can send a request and read its answer later. One
thread then has every shard at work at once, at a fraction of httpx's cost for each request.
"""

import contextlib
import http.client
import io
import math
import socket
import ssl
import time
from collections import deque
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import orjson

from gramserve.errors import quoted
from gramserve_service.settings import UsageError

TIMED_OUT = "no answer in time"

_CONNECT_SECONDS = 2.0
_LAST_LOOK_SECONDS = 0.001
_IDLE_SECONDS = 30.0
"""Less than a server keeps an idle connection."""
_FAULTS = (OSError, http.client.HTTPException)


class TransportError(Exception):
    """The server gave no good answer. `status` is 0 if it gave none at all."""

    def __init__(self, reason: str, status: int = 0) -> None:
        super().__init__(reason)
        self.status = status


class Reply(NamedTuple):
    body: bytes
    version: str | None


class Sent(NamedTuple):
    """A request that is under way. Give it to `Transport.receive`, or close its connection."""

    connection: http.client.HTTPConnection
    deadline: float


class _TimedReader(io.RawIOBase):
    """A socket whose reads share one deadline, so that a trickle of bytes cannot outlast it.

    An answer that is waiting is read even after the deadline, since we may have spent the time on
    another shard. From its first byte it has at least `grace` seconds.
    """

    def __init__(self, connection: socket.socket, deadline: float, grace: float) -> None:
        self._socket, self._deadline, self._grace = connection, deadline, grace
        self._file = connection.makefile("rb", buffering=0)  # which keeps the socket open

    def makefile(self, _mode: str) -> io.BufferedReader:
        """All that `HTTPResponse` asks of a socket."""
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        left = self._deadline - time.monotonic()
        if left <= 0 and not self._grace:
            raise TimeoutError
        self._socket.settimeout(max(left, _LAST_LOOK_SECONDS))
        size = self._file.readinto(buffer)
        self._deadline, self._grace = max(self._deadline, time.monotonic() + self._grace), 0
        return size

    def close(self) -> None:
        self._file.close()
        super().close()


class Transport:
    """Threads may share it."""

    def __init__(self, url: str, api_key: str | None, timeout: float) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self._address = parts.hostname or "", parts.port
            plain = url.isascii() and url.isprintable() and not set(url) & set(" @?#")
            if parts.scheme not in ("http", "https") or not parts.hostname or not plain:
                raise ValueError
            parts.hostname.encode("idna")
        except ValueError:
            raise UsageError(f"{quoted(url)} is not a URL like http://127.0.0.1:8001.") from None
        self.url, self._path = parts.geturl().rstrip("/"), parts.path.rstrip("/")
        self._tls = ssl.create_default_context() if parts.scheme == "https" else None
        self._headers = {"authorization": f"Bearer {api_key}"} if api_key else {}
        self.timeout = timeout
        self._idle: deque[tuple[http.client.HTTPConnection, float]] = deque()
        self.timed_out_at = -math.inf

    def __del__(self) -> None:
        if hasattr(self, "_idle"):
            self.close()

    def close(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop()[0].close()

    def send(self, target: str, body: bytes | None = None) -> Sent:
        """Send a GET, or a POST if there is a body."""
        deadline = time.monotonic() + self.timeout
        try:
            connection, since = self._idle.pop()
            if time.monotonic() > since + _IDLE_SECONDS:
                connection.close()
        except IndexError:
            connection = self._new_connection()
        try:
            if not connection.sock:
                connection.connect()
            connection.sock.settimeout(self.timeout)
            connection.request("POST" if body else "GET", self._path + target, body, self._headers)
        except _FAULTS as error:
            raise self._lost(connection, error) from None
        return Sent(connection, deadline)

    def receive(self, sent: Sent) -> Reply:
        def timed_response(sock: Any, *arguments: Any, **options: Any) -> Any:
            reader: Any = _TimedReader(sock, sent.deadline, self.timeout / 2)
            return http.client.HTTPResponse(reader, *arguments, **options)

        connection: Any = sent.connection
        connection.response_class = timed_response
        try:
            response = connection.getresponse()
            body = response.read()
        except _FAULTS as error:
            raise self._lost(connection, error) from None
        self._idle.append((connection, time.monotonic()))
        if response.status != http.client.OK:
            detail = ""
            with contextlib.suppress(ValueError, KeyError, TypeError):
                detail = f", {quoted(str(orjson.loads(body)['detail']), 200)}"
            raise TransportError(f"status {response.status}{detail}", response.status)
        return Reply(body, response.getheader("gramserve-model-version"))

    def _new_connection(self) -> http.client.HTTPConnection:
        timeout = min(self.timeout, _CONNECT_SECONDS)
        if self._tls:
            return http.client.HTTPSConnection(*self._address, timeout=timeout, context=self._tls)
        return http.client.HTTPConnection(*self._address, timeout=timeout)

    def _lost(self, connection: http.client.HTTPConnection, error: Exception) -> TransportError:
        """The idle connections are probably dead too."""
        connection.close()
        self.close()
        reason = getattr(error, "strerror", None) or type(error).__name__
        if isinstance(error, TimeoutError):
            self.timed_out_at, reason = time.monotonic(), TIMED_OUT
        return TransportError(reason)
