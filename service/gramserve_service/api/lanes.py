"""Where a query is answered, by its cost, so that no small one waits behind a large one.

The event loop takes what needs about a millisecond. One pool of threads takes what needs some tens
of them, and another takes the rest. A query is tried in each in turn, and moves on as soon as its
size or its parsed items show that it does not belong there.
"""

import asyncio
import contextlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from gramserve.internal.files import usable_cores
from gramserve_service.api import waiting
from gramserve_service.api.bodies import SMALL_BYTES


class Budget(NamedTuple):
    """The most that a query may cost in some place."""

    bytes: int
    lookups: int


class TooMuchWorkError(Exception):
    """The request is within the server's limits, but over the budget of the place that has it."""


ON_LOOP = Budget(SMALL_BYTES, 30_000)
LONE = Budget(16 * ON_LOOP.bytes, 16 * ON_LOOP.lookups)
"""On the loop, for a client that has the worker to itself. Going to a thread and back would take
as long as scoring some hundreds of sentences."""
LIGHT = Budget(1 << 19, 2_000_000)
BULK = Budget(sys.maxsize, sys.maxsize)

_MOST_THREADS, _GATEWAY_THREADS = 4, 16
_BULK_NICENESS = 10


class Pools:
    """The threads for `LIGHT` and for `BULK` queries."""

    def __init__(self, *, remote: bool) -> None:
        """Threads beyond the cores would only contend for the GIL, unless the models are remote."""
        threads = _GATEWAY_THREADS if remote else min(_MOST_THREADS, max(usable_cores(), 2))
        self._pools = {
            LIGHT: ThreadPoolExecutor(threads, "gramserve-light"),
            BULK: ThreadPoolExecutor(threads, "gramserve-bulk", _give_way),
        }

    async def run(self, budget: Budget, job: Callable[[], waiting.Result]) -> waiting.Result:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._pools[budget], waiting.on_thread, loop, job)


def _give_way() -> None:
    """Let the event loop have a core before this thread. Only Linux has a priority for each."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            own = os.PRIO_PROCESS, threading.get_native_id()
            os.setpriority(*own, os.getpriority(*own) + _BULK_NICENESS)
