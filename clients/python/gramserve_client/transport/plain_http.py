"""HTTP/1.1 on kept sockets, for a server that is reached with no TLS and no proxy.

httpx spends several times as long on a request as the server does on a sentence. This writes the
request in one piece, and reads an answer that states its length. Any other kind, as a reverse proxy
may send, is read by the standard library. Faults are raised as httpx raises them.
"""

import contextlib
import http.client
import json
import re
import socket
import time
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import httpx

_LONGEST_IDLE = 5.0
"""Seconds. It is httpx's default, and less than servers and proxies allow."""
_MOST_IDLE = 20
_TIMED_OUT = 408
_ONE_WRITE = 1 << 16
_PIECE = 1 << 26
"""The most that is set aside for an answer before its bytes have come."""
_HEADER = re.compile(r"\r\n([\w-]+): *([^\r\n]*)")


class Response(NamedTuple):
    """The parts of an `httpx.Response` that calls use. Header names are in lower case."""

    status_code: int
    headers: Mapping[str, str]
    content: bytes

    def json(self) -> Any:
        return json.loads(self.content)


class _UnansweredError(ConnectionError):
    """The server closed the connection without a byte of an answer."""


class _Connection:
    def __init__(self, opened: socket.socket) -> None:
        self._socket, self._reader = opened, opened.makefile("rb")
        self.usable_until = 0.0

    def exchange(self, head: bytes, content: bytes) -> Response:
        self.usable_until = 0.0
        is_sent = (
            self._write(head + content)
            if len(content) < _ONE_WRITE
            else self._write(head) and self._write(content)
        )
        try:
            arrived = self._reader.peek()
        except ConnectionError as error:
            raise _UnansweredError(error) from error
        if not arrived:
            raise _UnansweredError("Server disconnected without sending a response.")
        head, end_of_head, rest = arrived.partition(b"\r\n\r\n")
        headers = dict(_HEADER.findall(head.decode("latin-1").lower()))
        length = headers.get("content-length", "")
        is_usual = end_of_head and head.startswith(b"HTTP/1.1 200 ") and length.isdecimal()
        if not is_usual or "transfer-encoding" in headers or len(length) > 18:
            return self._read_unusual()
        self._reader.read(len(head) + len(end_of_head))
        response = Response(200, headers, self._read(int(length)))
        if is_sent and len(rest) <= int(length) and "close" not in headers.get("connection", ""):
            self.usable_until = time.monotonic() + _LONGEST_IDLE
        return response

    def _write(self, data: bytes | memoryview) -> bool:
        """Unlike `sendall`, it gives each step the whole timeout."""
        try:
            while (sent := self._socket.send(data)) < len(data):
                data = memoryview(data)[sent:]
        except ConnectionError:  # a server that refuses a large request has an answer all the same
            return False
        return True

    def _read(self, size: int) -> bytes:
        content = self._reader.read(min(size, _PIECE))
        while len(content) < size:
            if not (piece := self._reader.read(min(size - len(content), max(len(content), 1)))):
                raise http.client.IncompleteRead(b"", size - len(content))
            content += piece
        return content

    def _read_unusual(self) -> Response:
        while self._reader.peek().startswith(b"HTTP/1.1 1"):  # hints that come before the answer
            self._reader.readline(_ONE_WRITE)
            http.client.parse_headers(self._reader)
        source: Any = SimpleNamespace(makefile=lambda mode: self._reader)
        with http.client.HTTPResponse(source) as response:
            response.begin()
            headers = {name.lower(): value for name, value in response.getheaders()}
            content = response.read() if response.length is None else self._read(response.length)
            return Response(response.status, headers, content)

    def close(self) -> None:
        self._reader.close()
        self._socket.close()


class PlainPool:
    """Threads may share it. Each request has a connection to itself."""

    def __init__(
        self, base: str, socket_path: str | None, headers: Mapping[str, str], timeout: float | None
    ) -> None:
        url = httpx.URL(base)
        self._address = url.raw_host.decode(), url.port or http.client.HTTP_PORT
        self._socket_path, self._timeout = socket_path, timeout
        self._prefix = url.raw_path.decode().rstrip("/")
        fields = {"host": url.netloc.decode(), **headers, "accept-encoding": "identity"}
        self._headers = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self._idle: list[_Connection] = []
        self._closed = False

    def send(self, target: str, content: bytes | None, content_type: str, method: str) -> Response:
        """POST if there is content."""
        head = f"{self._prefix}{target} HTTP/1.1\r\n{self._headers}"
        if content is None:
            head, content = f"{method} {head}\r\n", b""
        else:
            head = (
                f"POST {head}content-type: {content_type}\r\ncontent-length: {len(content)}\r\n\r\n"
            )
        try:
            # A connection may have been closed while it was idle, with or without a 408.
            if kept := self._take_idle():
                with contextlib.suppress(_UnansweredError):
                    response = self._exchange(kept, head.encode(), content)
                    if response.status_code != _TIMED_OUT:
                        return response
            return self._exchange(self._connect(), head.encode(), content)
        except TimeoutError as error:
            raise httpx.ReadTimeout(str(error)) from error
        except (OSError, http.client.HTTPException) as error:
            raise httpx.ReadError(str(error)) from error

    def _exchange(self, connection: _Connection, head: bytes, content: bytes) -> Response:
        try:
            return connection.exchange(head, content)
        finally:
            if connection.usable_until and len(self._idle) < _MOST_IDLE and not self._closed:
                self._idle.append(connection)
            else:
                connection.close()

    def _take_idle(self) -> _Connection | None:
        try:
            while (connection := self._idle.pop()).usable_until < time.monotonic():
                connection.close()
        except IndexError:
            return None
        return connection

    def _connect(self) -> _Connection:
        try:
            with contextlib.ExitStack() as on_failure:
                if self._socket_path is None:
                    opened = on_failure.enter_context(
                        socket.create_connection(self._address, self._timeout)
                    )
                    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                else:
                    opened = on_failure.enter_context(socket.socket(socket.AF_UNIX))
                    opened.settimeout(self._timeout)
                    opened.connect(self._socket_path)
                on_failure.pop_all()
        except TimeoutError as error:
            raise httpx.ConnectTimeout(str(error)) from error
        except (OSError, UnicodeError) as error:
            raise httpx.ConnectError(str(error)) from error
        return _Connection(opened)

    def close(self) -> None:
        self._closed = True
        while connection := self._take_idle():
            connection.close()
