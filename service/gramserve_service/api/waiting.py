"""Letting a query, which is plain blocking code, wait for something that the event loop does.

A gateway's model asks its shards from deep inside the engine. On a thread, that call just blocks.
On the event loop the query runs in a greenlet, which is set aside until the answer has come. So
one engine serves both, and a small query needs no thread.
"""

import asyncio
import threading
from collections.abc import Callable
from typing import TypeAlias, TypeVar

from greenlet import getcurrent, greenlet

Result = TypeVar("Result")
Resume: TypeAlias = Callable[[], object]

_MOST_IDLE = 256
_idle: list["_Fiber"] = []
_thread = threading.local()


class _Fiber(greenlet):
    """It runs one job after another, since making a greenlet takes as long as a query."""

    def run(self, job: Callable[[], None]) -> None:
        while True:
            job()
            del job  # which may hold a model that has been replaced
            if len(_idle) >= _MOST_IDLE:
                return
            _idle.append(self)
            job = self.pause()

    def pause(self) -> Callable[[], None]:
        """Go back to whatever last resumed this."""
        assert self.parent is not None
        job: Callable[[], None] = self.parent.switch()
        return job


def start(job: Callable[[], None]) -> None:
    """On the event loop, run a job until it ends or has to `wait`."""
    (_idle.pop() if _idle else _Fiber()).switch(job)


def on_thread(loop: asyncio.AbstractEventLoop, job: Callable[[], Result]) -> Result:
    """On another thread, run a job that may `wait` for this loop."""
    _thread.loop = loop
    return job()


def wait(begin: Callable[[Resume], None]) -> None:
    """Call `begin` on the event loop, and return once the function that it is given is called.

    That must be done by a later callback of the loop, and not by `begin` itself.
    """
    if isinstance(current := getcurrent(), _Fiber):
        begin(current.switch)
        current.pause()
    else:
        done = threading.Event()
        _thread.loop.call_soon_threadsafe(begin, done.set)
        while not done.wait(1):
            if _thread.loop.is_closed():
                raise ConnectionAbortedError("The server has stopped.")
