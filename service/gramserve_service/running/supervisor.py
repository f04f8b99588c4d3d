"""The first process of a server. It answers no request: it loads models and keeps workers alive.

Workers are forked from it once the models are verified and the kernels are warm, so they share its
compiled code and a replacement is ready at once. It runs no threads, which makes forking safe.
"""

import gc
import os
import select
import signal
import socket
import time
from collections.abc import Sequence
from typing import NoReturn

from gramserve_service.api import metrics
from gramserve_service.demo import DEMO_SENTENCE
from gramserve_service.logs import log
from gramserve_service.running import worker
from gramserve_service.running.holdings import Holdings
from gramserve_service.running.listening import url_of
from gramserve_service.settings import Settings

_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
_STAND_IN_DELAY = 3.0
"""Connections wait this long for a quick start. Then a worker with no models says "not ready"."""
_SHORTEST_LIFE = 1.0
"""A worker that dies sooner is replaced only after this, so that a fault cannot spin."""


class Supervisor:
    def __init__(self, listener: socket.socket, holdings: Holdings, settings: Settings) -> None:
        self._listener, self._holdings, self._settings = listener, holdings, settings
        self._workers: dict[socket.socket, tuple[int, float]] = {}
        """By our end of its control socket, each worker's process id and when it started."""

    def run(self, *, demo: bool) -> None:
        """Serve until `KeyboardInterrupt`, which SIGTERM raises too. A second one kills."""
        try:
            self._start_worker(_STAND_IN_DELAY)
            self._holdings.load()
            self._stop(list(self._workers))
            gc.collect()
            gc.freeze()  # or the workers' collections would copy every shared page
            for _ in range(self._settings.workers):
                self._start_worker()
            self._say_ready(demo)
            self._watch()
        except KeyboardInterrupt:
            log.info("Finishing the requests in flight, and stopping.")
        finally:
            self._listener.close()
            try:
                self._stop(list(self._workers))
            except KeyboardInterrupt:
                for pid, _ in self._workers.values():
                    os.kill(pid, signal.SIGKILL)

    def _say_ready(self, demo: bool) -> None:
        settings, names = self._settings, list(self._holdings.files)
        url = url_of(self._listener, settings)
        log.info(
            "Serving on %s (%d worker%s).", url, settings.workers, "s" * (settings.workers > 1)
        )
        if len(names) == 1 and not settings.uds and (query := self._query_for(names[0])):
            words = (DEMO_SENTENCE if demo else "the cat sat").replace(" ", "+")
            key = ' -H "Authorization: Bearer $GRAMSERVE_API_KEY"' * bool(settings.api_key)
            log.info("Try: curl%s '%s/v1/%s?q=%s'", key, url, query, words)

    def _query_for(self, name: str) -> str | None:
        descriptors = [file.fileno() for file in self._holdings.files[name]]
        info = self._holdings.open(name, descriptors).info()
        return None if "shard" in info else "classify" if "labels" in info else "logprob"

    def _watch(self) -> NoReturn:
        interval = self._settings.reload_interval
        next_look = time.monotonic() + interval
        while True:
            wait = max(next_look - time.monotonic(), 0) if interval else None
            for control in select.select(self._workers, [], [], wait)[0]:  # readable once closed
                self._replace(control)
            if interval and time.monotonic() >= next_look:
                for name in self._holdings.changes():
                    for control in self._workers:
                        worker.announce(control, name, self._holdings.files.get(name, []))
                next_look = time.monotonic() + interval

    def _replace(self, control: socket.socket) -> None:
        pid, started = self._workers[control]
        (status,) = self._stop([control])
        log.error("Worker %d ended with status %d, and is being replaced.", pid, status)
        metrics.restarts.inc()
        time.sleep(max(started + _SHORTEST_LIFE - time.monotonic(), 0))
        self._start_worker()

    def _stop(self, controls: Sequence[socket.socket]) -> list[int]:
        for control in controls:
            control.close()
        statuses = []
        for control in controls:
            _, status = os.waitpid(self._workers[control][0], 0)
            del self._workers[control]
            statuses.append(os.waitstatus_to_exitcode(status))
        return statuses

    def _start_worker(self, delay: float = 0.0) -> None:
        ours, theirs = socket.socketpair()
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if pid := os.fork():
            theirs.close()
            self._workers[ours] = pid, time.monotonic()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            return
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            for control in (ours, *self._workers):
                control.close()
            if not delay or not select.select([theirs], [], [], delay)[0]:
                worker.run(self._listener, theirs, self._holdings, self._settings)
        except BaseException:
            log.exception("A worker failed.")
            os._exit(1)
        os._exit(0)
