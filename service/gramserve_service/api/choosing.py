"""Choosing the model that a request names and its key may use, with any memories over it."""

import asyncio
import re
from typing import NamedTuple

from gramserve.errors import quoted
from gramserve.internal.memories import Table
from gramserve_client.protocol import memories
from gramserve_service.api.access import Grant, Keys, check_local
from gramserve_service.api.catalog import Catalog, ServedModel
from gramserve_service.api.problems import ProblemError
from gramserve_service.memories.cache import TableCache

_SECONDS_KEPT, _PAUSE = 0.1, 0.005


class Choice(NamedTuple):
    """The parameters of a URL that choose what answers."""

    model: str | None = None
    version: str | None = None
    memory: str | None = None
    revision: str | None = None


class Chooser:
    def __init__(self, catalog: Catalog, keys: Keys, tables: TableCache | None) -> None:
        self.catalog, self.keys, self._tables = catalog, keys, tables
        self._lately: dict[tuple[object, ...], ServedModel] = {}

    def at_once(
        self, choice: Choice, grant: Grant, headers: dict[bytes, bytes]
    ) -> ServedModel | None:
        """Give None if it would have to wait, for the database or for a new version."""
        served = self._base(choice, grant)
        if served is None or (choice.memory is None and choice.revision is None):
            return served
        cache, wanted = self._memories_of(choice, grant, headers)
        tables: list[Table] = []
        for name, revision in wanted.items():
            if (table := cache.ready(name, served.cutting(), revision)) is None:
                return None
            tables.append(table)
        return self._adapted(served, tables)

    async def choose(
        self, choice: Choice, grant: Grant, headers: dict[bytes, bytes]
    ) -> ServedModel:
        while (served := self._base(choice, grant)) is None:
            await asyncio.sleep(_PAUSE)
        if choice.memory is None and choice.revision is None:
            return served
        cache, wanted = self._memories_of(choice, grant, headers)
        cutting = served.cutting()
        tables = [await cache.get(name, cutting, wanted[name]) for name in wanted]
        return self._adapted(served, tables)

    async def other_versions(self, served: ServedModel) -> list[str]:
        """List those that some states may be of, if they are not of this one."""
        while self.catalog.is_behind():
            await asyncio.sleep(_PAUSE)
        return [each for each in self.catalog.versions_of(served) if each != served.backend.version]

    def _base(self, choice: Choice, grant: Grant) -> ServedModel | None:
        """Give None if the version that is named may be on its way."""
        if choice.version is None:
            return self.catalog.find(choice.model, grant)
        is_behind = self.catalog.is_behind()  # before the look, as it may catch up meanwhile
        versions = self.catalog.versions_of(self.catalog.find(choice.model, grant))
        if choice.version not in versions and not is_behind:
            raise ProblemError(
                "stale_version",
                f"The model has no version {quoted(choice.version)}, or no longer. Start again "
                f"with {next(iter(versions))}, or with no ?version=.",
            )
        return versions.get(choice.version)

    def _adapted(self, served: ServedModel, tables: list[Table]) -> ServedModel:
        """Keep it for the next requests, but not so long that it holds on to what is replaced."""
        if not self._lately:
            asyncio.get_running_loop().call_later(_SECONDS_KEPT, self._lately.clear)
        key = served.name, served.backend, *tables
        if key not in self._lately:
            self._lately[key] = served.adapted(tables)
        return self._lately[key]

    def check_origin(self, headers: dict[bytes, bytes]) -> None:
        """Refuse a request for a memory that a web page may have made with no key."""
        if self._tables and not self.keys.are_needed:
            check_local(headers)

    def _memories_of(
        self, choice: Choice, grant: Grant, headers: dict[bytes, bytes]
    ) -> tuple[TableCache, dict[str, int]]:
        """Give the least revision of each. One that the key may not read does not exist for it."""
        names = [] if choice.memory is None else choice.memory.split(",")
        memories.check_stack(names)
        given = [] if choice.revision is None else choice.revision.split(",")
        if len(given) > len(names) or not all(re.fullmatch("[0-9]{1,18}", n) for n in given):
            raise ProblemError(
                "invalid_request",
                f"revision is {quoted(str(choice.revision))}. Give a whole number for the last "
                "memory of ?memory=, or one for each, with commas between them.",
            )
        if self._tables is None:
            detail = "This server has no memories. Start it with --memories FILE.db."
            raise ProblemError(memories.NOT_FOUND, detail)
        self.check_origin(headers)
        for name in names:
            if not grant.read.match(name):
                raise memories.no_such_memory(name)
        revisions = [0] * (len(names) - len(given)) + list(map(int, given))
        return self._tables, dict(zip(names, revisions, strict=True))
