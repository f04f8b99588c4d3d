"""A worker's link to the database: the threads that use it, and the news of what has changed.

A memory has a stamp, which changes after each write to it. A worker sets the stamp in memory that
all the server's workers share, before it acknowledges its write. Other programs' writes are found
by asking the database twenty times a second, which cannot miss one as a notification could.
"""

import asyncio
import mmap
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from gramserve.errors import DatabaseError
from gramserve.internal.sentences import Store, digest_of
from gramserve_service.logs import log

Result = TypeVar("Result")
Stamp = tuple[int, ...]

_SLOTS = 1 << 14
"""Memories whose names fall in the same slot share a stamp, which costs only a needless look."""
_SECONDS_BETWEEN_POLLS = 0.05
_SECONDS_BETWEEN_CHECKS, _LONGEST_SILENCE = 0.25, 3.0
_THREADS = 8


def slot_of(name: str) -> int:
    return _slot(digest_of(name))


def _slot(digest: str) -> int:
    return int(digest, 16) % _SLOTS


class Link:
    """Make it before forking. After that, only a worker's event loop may use it."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._written = memoryview(mmap.mmap(-1, 8 * _SLOTS)).cast("Q")
        self._polled = [0] * _SLOTS
        self._outages = 0
        self._has_failed = False
        self._last_heard = 0.0
        self._polling: asyncio.Task[None] | None = None
        self._readers, self._writers, self._poller = (
            ThreadPoolExecutor(threads, "gramserve-memories") for threads in (_THREADS, _THREADS, 1)
        )
        self.on_poll: Callable[[bool], None] = lambda _: None
        """It is told after each poll whether any stamp has changed."""

    def stamp(self, slot: int) -> Stamp:
        return self._written[slot], self._polled[slot], self._outages

    async def read(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Call a function that reads the database, on a thread."""
        return await self._run(self._readers, work, *arguments)

    async def write(self, work: Callable[..., Result], name: str, *arguments: Any) -> Result:
        """Call a function that writes a memory, on a thread, and tell every worker."""

        def write_and_tell() -> Result:
            try:
                return work(name, *arguments)
            finally:
                self._written[slot_of(name)] = int.from_bytes(os.urandom(8))

        return await self._run(self._writers, write_and_tell)

    async def _run(
        self, threads: ThreadPoolExecutor, work: Callable[..., Result], *arguments: Any
    ) -> Result:
        """Wait for long work, but not for a database that has stopped answering the polls too."""
        loop = asyncio.get_running_loop()
        if self._polling is None:
            self._last_heard, self._polling = time.monotonic(), loop.create_task(self._poll())
        future = loop.run_in_executor(threads, work, *arguments)
        try:
            while not (await asyncio.wait([future], timeout=_SECONDS_BETWEEN_CHECKS))[0]:
                if time.monotonic() > self._last_heard + _LONGEST_SILENCE:
                    future.cancel()
                    raise DatabaseError(f"{self.store.database.name} does not answer.")
            return future.result()
        except DatabaseError as error:
            self._note_failure(error)
            raise

    def _note_failure(self, error: DatabaseError) -> None:
        if not self._has_failed:
            log.error("%s Writes to memories are refused, and queries use what is loaded.", error)
        self._has_failed = True

    async def _poll(self) -> None:
        loop, writes = asyncio.get_running_loop(), 0
        while True:
            try:
                now, digests = await loop.run_in_executor(
                    self._poller, self.store.written_since, writes
                )
            except DatabaseError as error:
                self._note_failure(error)
            else:
                may_have_missed = self._has_failed or now < writes
                self._outages += may_have_missed
                for digest in digests:
                    self._polled[_slot(digest)] += 1
                writes, self._has_failed, self._last_heard = now, False, time.monotonic()
                self.on_poll(may_have_missed or bool(digests))
            await asyncio.sleep(_SECONDS_BETWEEN_POLLS)
