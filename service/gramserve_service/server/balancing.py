"""Sharing connections evenly among the workers.

Left alone, whichever worker wakes first takes every connection that is waiting, and clients keep
their connections for hours. So a worker accepts one only while no other worker has fewer.
"""

import asyncio
import contextlib
import mmap
import os
import socket
import ssl
import time
from collections.abc import Callable

import numpy as np

_STARTING = -1
_ABSENT = 1 << 62
"""In place of a count, for a worker that has not taken its turn: it is dead, stopped or busy."""
_PATIENCE = 0.1
"""Seconds that a connection waits for the worker whose turn it is."""
_START_PATIENCE = 2.0
_TICK = 0.001

MakeProtocol = Callable[[Callable[[], None]], asyncio.Protocol]
"""Makes the protocol of a new connection, given what it is to call when the connection is lost."""


class ConnectionCounts:
    """How many connections each worker has. Make it before forking them."""

    def __init__(self, workers: int) -> None:
        self.by_worker = np.frombuffer(mmap.mmap(-1, 8 * workers), np.int64)
        self.by_worker[:] = _STARTING


class Acceptor:
    """Accepts one worker's share of the connections."""

    def __init__(self, listener: socket.socket, counts: ConnectionCounts, number: int) -> None:
        self._listener, self._counts, self._number = listener, counts.by_worker, number
        self._open = 0
        self._waiting_since: float | None = None
        self._last_wait = 0.0
        self._retry: asyncio.TimerHandle | None = None
        self._handshakes: set[asyncio.Task[None]] = set()

    def start(self, make_protocol: MakeProtocol, tls: ssl.SSLContext | None) -> None:
        self._make_protocol, self._tls = make_protocol, tls
        self._loop = asyncio.get_running_loop()
        self._listener.setblocking(False)
        self._publish(0)
        self._loop.add_reader(self._listener.fileno(), self._on_connection)

    def stop(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()
        self._publish(_ABSENT)

    def _publish(self, change: int) -> None:
        self._open += change
        self._counts[self._number] = self._open

    def _on_connection(self) -> None:
        self._publish(0)  # another worker may have marked this one absent
        if self._is_our_turn():
            self._accept()
        elif self._waiting_since and self._last_wait > self._waiting_since + _TICK:
            self._pause(_TICK)
        else:  # the other usually takes it within a timer's least delay, so look again at once
            os.sched_yield()

    def _is_our_turn(self) -> bool:
        least = int(self._counts.argmin())
        if self._counts[least] >= self._open:
            self._waiting_since = None
            return True
        now = time.monotonic()
        if self._waiting_since is None or now > self._last_wait + _PATIENCE:  # a new wait
            self._waiting_since = now
        self._last_wait = now
        patience = _START_PATIENCE if self._counts[least] == _STARTING else _PATIENCE
        if now > self._waiting_since + patience:
            self._counts[least], self._waiting_since = _ABSENT, None
        return False

    def _pause(self, seconds: float) -> None:
        self._loop.remove_reader(self._listener.fileno())
        self._retry = self._loop.call_later(seconds, self._resume)

    def _resume(self) -> None:
        self._loop.add_reader(self._listener.fileno(), self._on_connection)

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):  # another worker took it, or the client left
            return
        except OSError:  # there are no descriptors or memory left, until some connection closes
            self._pause(_PATIENCE)
            return
        self._publish(1)
        task = self._loop.create_task(self._serve(connection))
        self._handshakes.add(task)
        task.add_done_callback(self._handshakes.discard)

    async def _serve(self, connection: socket.socket) -> None:
        counted = contextlib.ExitStack()  # it calls back once, however often it is closed
        counted.callback(self._publish, -1)
        try:
            await self._loop.connect_accepted_socket(
                lambda: self._make_protocol(counted.close), connection, ssl=self._tls
            )
        except OSError:  # a TLS handshake failed
            counted.close()
            connection.close()
