"""The first process of a server. It answers no request: it loads models and keeps workers alive.

Workers are forked from it once the models are verified and the kernels are warm, so they share its
compiled code and a replacement is ready at once. It runs no threads, which makes forking safe.
"""

import contextlib
import gc
import os
import selectors
import signal
import socket
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple, NoReturn

from gramserve_service.api import metrics
from gramserve_service.logs import log
from gramserve_service.server import background, worker
from gramserve_service.server.balancing import Acceptor, ConnectionCounts
from gramserve_service.server.listener import say_ready
from gramserve_service.server.model_source import ModelSource
from gramserve_service.server.shared import Shared

_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_STAND_IN_DELAY = 3.0
"""Connections wait this long for a quick start. Then a worker with no models says "not ready"."""
_SHORTEST_LIFE = 1.0
"""A worker that dies sooner is replaced only after this, so that a fault cannot spin."""


class _Worker(NamedTuple):
    pid: int
    number: int
    started: float


class Supervisor:
    def __init__(self, listener: socket.socket, source: ModelSource, shared: Shared) -> None:
        self._listener, self._source, self._shared = listener, source, shared
        self._settings = settings = shared.settings
        self._workers: dict[socket.socket, _Worker] = {}
        """By our end of each one's control socket."""
        self._counts = ConnectionCounts(settings.workers)
        self._heard = 0
        """How many changes of model the latest worker was started after."""
        metrics.share_with_workers(settings.workers)

    def run(self, *, demo: bool) -> None:
        """Serve until `KeyboardInterrupt`, which SIGTERM raises too. A second one kills."""
        try:
            self._start_worker(0, self._stand_in)
            self._source.load()
            self._stop(list(self._workers))
            gc.collect()
            gc.freeze()  # or the workers' collections would copy every shared page
            for number in range(self._settings.workers):
                self._start_worker(number, self._work)
            say_ready(self._listener, self._source, self._settings, demo=demo)
            self._watch()
        except KeyboardInterrupt:
            log.info("Finishing the requests in flight, and stopping.")
        finally:
            self._listener.close()
            try:
                self._stop(list(self._workers))
            except KeyboardInterrupt:
                for each in self._workers.values():
                    os.kill(each.pid, signal.SIGKILL)

    def _watch(self) -> NoReturn:
        while True:
            self._keep_workers(seconds=self._settings.reload_interval or None)
            self._shared.keys.follow()  # so that a fault is logged before any request comes
            for name in self._source.changes(self._run_in_child):
                self._shared.announced[0] += 1
                for control in self._workers:
                    worker.announce(control, name, self._source.files.get(name, []))

    def _keep_workers(
        self, *, seconds: float | None = None, until: socket.socket | None = None
    ) -> None:
        """Replace workers that die, for some seconds or until a socket is readable."""
        deadline = seconds and time.monotonic() + seconds
        while True:
            wait = deadline and max(deadline - time.monotonic(), 0)
            ready = _readable([*self._workers, *filter(None, [until])], wait)
            for control in self._workers.keys() & ready:  # readable once closed
                self._replace(control)
            if not ready or until in ready:
                return

    def _run_in_child(self, job: background.Job[Any]) -> tuple[Any, list[BinaryIO]]:
        def work(channel: socket.socket) -> None:
            self._listener.close()
            with contextlib.suppress(BrokenPipeError):  # the supervisor has been killed
                background.send_outcome(job, channel)

        pid, channel = self._fork(work)
        try:
            self._keep_workers(until=channel)
            return background.receive_outcome(channel)
        finally:
            channel.close()
            os.kill(pid, signal.SIGKILL)  # it may still be at work, if we are stopping
            os.waitpid(pid, 0)

    def _replace(self, control: socket.socket) -> None:
        pid, number, started = self._workers[control]
        (status,) = self._stop([control])
        log.error("Worker %d ended with status %d, and is being replaced.", pid, status)
        metrics.count("worker_restarts")
        time.sleep(max(started + _SHORTEST_LIFE - time.monotonic(), 0))
        self._start_worker(number, self._work)

    def _stop(self, controls: Sequence[socket.socket]) -> list[int]:
        for control in controls:
            control.close()
        statuses = []
        for control in controls:
            _, status = os.waitpid(self._workers[control].pid, 0)
            del self._workers[control]
            statuses.append(os.waitstatus_to_exitcode(status))
        return statuses

    def _start_worker(self, number: int, work: Callable[[int, socket.socket], None]) -> None:
        def run(control: socket.socket) -> None:
            metrics.become_worker(number)
            work(number, control)

        self._heard = self._shared.announced[0]
        pid, control = self._fork(run)
        self._workers[control] = _Worker(pid, number, time.monotonic())

    def _stand_in(self, _number: int, control: socket.socket) -> None:
        if not _readable([control], _STAND_IN_DELAY):
            worker.run(self._listener, control, self._source, self._shared, self._heard, None)

    def _work(self, number: int, control: socket.socket) -> None:
        alone = self._settings.workers == 1
        acceptor = None if alone else Acceptor(self._listener, self._counts, number)
        worker.run(self._listener, control, self._source, self._shared, self._heard, acceptor)

    def _fork(self, work: Callable[[socket.socket], None]) -> tuple[int, socket.socket]:
        """Start a child, and return its id and our end of a socket whose other end it is given."""
        ours, theirs = socket.socketpair()
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if pid := os.fork():
            theirs.close()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            return pid, ours
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            for control in (ours, *self._workers):
                control.close()
            work(theirs)
        except BaseException:
            log.exception("A worker failed.")
            os._exit(1)
        os._exit(0)


def _readable(sockets: Iterable[socket.socket], seconds: float | None) -> set[Any]:
    """Wait as `select` does. That cannot take a descriptor above 1,023."""
    with selectors.PollSelector() as selector:
        for each in sockets:
            selector.register(each, selectors.EVENT_READ)
        return {key.fileobj for key, _ in selector.select(seconds)}
