"""Connections to one server of shards.

They are the standard library's, since those can send a request and read its answer later. One
thread then has every shard at work at once, at a fraction of httpx's cost for each request.
"""

import contextlib
import http.client
import math
import ssl
import time
from collections import deque
from typing import NamedTuple
from urllib.parse import urlsplit

import orjson

from gramserve.errors import quoted
from gramserve_service.settings import UsageError

TIMED_OUT = "no answer in time"

_CONNECT_SECONDS = 2.0
_IDLE_SECONDS = 30.0
"""Less than a server keeps an idle connection."""
_FAULTS = (OSError, http.client.HTTPException)


class LinkError(Exception):
    """The server gave no good answer. `status` is 0 if it gave none at all."""

    def __init__(self, reason: str, status: int = 0) -> None:
        super().__init__(reason)
        self.status = status


class Reply(NamedTuple):
    body: bytes
    version: str | None


class Link:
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
        self._timeout = timeout
        self._idle: deque[tuple[http.client.HTTPConnection, float]] = deque()
        self.timed_out_at = -math.inf

    def __del__(self) -> None:
        if hasattr(self, "_idle"):
            self.close()

    def close(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop()[0].close()

    def send(self, target: str, body: bytes | None = None) -> http.client.HTTPConnection:
        """Send a GET, or a POST if there is a body. Give the result to `receive`, or close it."""
        try:
            connection, since = self._idle.pop()
            if time.monotonic() > since + _IDLE_SECONDS:
                connection.close()
        except IndexError:
            connection = self._new_connection()
        try:
            if not connection.sock:
                connection.connect()
            connection.sock.settimeout(self._timeout)
            connection.request("POST" if body else "GET", self._path + target, body, self._headers)
        except _FAULTS as error:
            raise self._lost(connection, error) from None
        return connection

    def receive(self, connection: http.client.HTTPConnection) -> Reply:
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
            raise LinkError(f"status {response.status}{detail}", response.status)
        return Reply(body, response.getheader("gramserve-model-version"))

    def _new_connection(self) -> http.client.HTTPConnection:
        timeout = min(self._timeout, _CONNECT_SECONDS)
        if self._tls:
            return http.client.HTTPSConnection(*self._address, timeout=timeout, context=self._tls)
        return http.client.HTTPConnection(*self._address, timeout=timeout)

    def _lost(self, connection: http.client.HTTPConnection, error: Exception) -> LinkError:
        """The idle connections are probably dead too."""
        connection.close()
        self.close()
        reason = getattr(error, "strerror", None) or type(error).__name__
        if isinstance(error, TimeoutError):
            self.timed_out_at, reason = time.monotonic(), TIMED_OUT
        return LinkError(reason)
