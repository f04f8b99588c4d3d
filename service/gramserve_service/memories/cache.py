"""The counts that a worker holds in RAM, kept up to date and within a budget."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import gramserve
from gramserve.errors import DatabaseError, quoted
from gramserve.internal.memories import Cutting, Table
from gramserve_service.api.catalog import Catalog
from gramserve_service.api.problems import ProblemError
from gramserve_service.memories.link import Link, Stamp, slot_of

_LONGEST_WAIT, _PAUSE = 1.0, 0.05
"""Seconds, for a revision that has not come."""


@dataclass(eq=False)
class _Entry:
    """One memory, for one way of cutting text."""

    slot: int
    table: Table | None = None
    stamp: Stamp | None = None
    """The memory's stamp from just before the table was last checked."""
    checked_at: float = 0.0
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0


class TableCache:
    """Only the event loop may use it."""

    def __init__(self, link: Link, catalog: Catalog, budget: int) -> None:
        self._link, self._catalog, self._budget = link, catalog, budget
        self._entries = OrderedDict[tuple[str, Any], _Entry]()
        """By a memory's name and a cutting's identity. The last is the latest to be used."""
        self._size = 0
        self._catching_up: asyncio.Task[None] | None = None
        link.on_poll = self._on_poll

    def ready(self, name: str, cutting: Cutting, revision: int) -> Table | None:
        """Give a memory's table if it is loaded and up to date, and has at least that revision."""
        entry = self._entries.get(key := (name, cutting.identity))
        if entry and entry.table and entry.stamp == self._link.stamp(entry.slot):
            self._entries.move_to_end(key)
            return entry.table if entry.table.head.revision >= revision else None
        return None

    async def get(self, name: str, cutting: Cutting, revision: int) -> Table:
        """Give a memory's table. If the database is down, that is the one that is loaded."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while True:
            table = self.ready(name, cutting, revision) or await self._latest(name, cutting)
            if table.head.revision >= revision:
                return table
            if time.monotonic() > deadline:
                raise ProblemError(
                    "memory_behind",
                    f"This server has revision {table.head.revision} of {quoted(name)}, and not "
                    f"{revision}. Try again, or name a revision that a write has given.",
                )
            await asyncio.sleep(_PAUSE)

    async def _latest(self, name: str, cutting: Cutting) -> Table:
        """Requests that wait together share one look, if it began after they came."""
        asked_at, key = time.monotonic(), (name, cutting.identity)
        entry = self._entries.setdefault(key, _Entry(slot_of(name)))
        entry.waiting += 1
        try:
            async with entry.turn:
                if entry.table and entry.checked_at > asked_at:
                    return entry.table
                return await self._look(entry, name, cutting)
        finally:
            entry.waiting -= 1
            if not (entry.table or entry.waiting):
                del self._entries[key]
            self._keep_to_budget(but=entry)

    async def _look(self, entry: _Entry, name: str, cutting: Cutting) -> Table:
        stamp, started, link = self._link.stamp(entry.slot), time.monotonic(), self._link
        try:
            table = await link.read(Table.latest, link.store, name, cutting, entry.table)
        except gramserve.QueryError:  # there is no such memory, or no longer
            self._hold(entry, None)
            raise
        except DatabaseError:  # every stamp changes once it is back
            if entry.table is None:
                raise
            table, started = entry.table, time.monotonic()
        self._hold(entry, table)
        entry.stamp, entry.checked_at = stamp, started
        return table

    def _hold(self, entry: _Entry, table: Table | None) -> None:
        self._size += (table.size if table else 0) - (entry.table.size if entry.table else 0)
        entry.table = table

    def _keep_to_budget(self, *, but: _Entry) -> None:
        """Drop the tables that have been unused for longest. One may be over the budget alone."""
        for key, entry in list(self._entries.items()) if self._size > self._budget else ():
            if self._size > self._budget and entry is not but:
                self._drop(key)

    def _drop(self, key: tuple[str, Any]) -> None:
        if not self._entries[key].waiting:
            self._hold(self._entries.pop(key), None)

    def _on_poll(self, has_news: bool) -> None:
        if has_news and (self._catching_up is None or self._catching_up.done()):
            self._catching_up = asyncio.create_task(self._catch_up())

    async def _catch_up(self) -> None:
        """Follow writes before a query asks, so that a deleted memory leaves RAM at once."""
        stamp = self._link.stamp
        while stale := [k for k, e in self._entries.items() if _is_left_behind(e, stamp(e.slot))]:
            cuttings = {each.identity: each for each in self._catalog.cuttings()}
            for name, identity in stale:
                if (name, identity) not in self._entries:
                    continue
                if identity not in cuttings:  # its model has been replaced
                    self._drop((name, identity))
                    continue
                with contextlib.suppress(gramserve.GramserveError):
                    await self._latest(name, cuttings[identity])
            await asyncio.sleep(_PAUSE)


def _is_left_behind(entry: _Entry, stamp: Stamp) -> bool:
    return entry.stamp != stamp and not entry.waiting
