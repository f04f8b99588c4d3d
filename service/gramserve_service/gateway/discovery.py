"""Finding out which server has which shard, and following them as they come, go and change.

The supervisor does the looking. It gives its workers two files: the head of a shard, which has the
vocabulary, and a plan, which lists the replicas of each shard of one whole build.
"""

import asyncio
import contextlib
import mmap
import random
import tempfile
import time
from collections import deque
from collections.abc import Coroutine, Iterable, Iterator, Sequence
from dataclasses import replace
from http import HTTPStatus
from typing import Any, BinaryIO, NamedTuple, TypeAlias
from urllib.parse import quote

import orjson

import gramserve
from gramserve.internal.shards import (
    Container,
    IndexBackend,
    Match,
    NgramHead,
    Shard,
    ShardedBackend,
)
from gramserve_service.api import metrics
from gramserve_service.gateway import segments
from gramserve_service.gateway.failover import Replica
from gramserve_service.gateway.fanout import Fanout
from gramserve_service.gateway.transport import Transport, TransportError
from gramserve_service.logs import log
from gramserve_service.server.background import Result, Runner, run_here
from gramserve_service.server.descriptors import duplicate
from gramserve_service.server.model_source import ModelSource, log_model
from gramserve_service.settings import ShardSettings, UsageError

_LOOK_SECONDS = 2.0
"""How long a server may take to list its models."""
_PAUSE_SECONDS = 0.25
_INDEX = "index"
_REMEMBERED = 8
"""A warning is not repeated while it is among the last so many."""


class _Copy(NamedTuple):
    """A shard on a server."""

    url: str
    info: dict[str, Any]

    @property
    def shard(self) -> Shard:
        return Shard(**self.info["shard"])


_Plan: TypeAlias = list[list[_Copy]]
"""The replicas of each shard."""


class ShardDiscovery(ModelSource):
    remote = True

    def __init__(self, settings: ShardSettings) -> None:
        super().__init__()
        self._settings = settings
        self._transports = {each.url: each for each in map(self._transport, settings.urls)}
        """For the workers, whose models of every build share them."""
        self._urls = list(self._transports)
        self._faults: dict[str, TransportError] = {}
        self._plan: _Plan = []
        self._served: set[str] = set()
        self._warnings = deque[str](maxlen=_REMEMBERED)

    def _transport(self, url: str, timeout: float | None = None) -> Transport:
        return Transport(url, self._settings.shard_api_key, timeout or self._settings.shard_timeout)

    def load(self) -> None:
        """Wait while a server that may have a missing shard is not up. Refuse all else."""
        while True:
            builds = _by_build(self._look(run_here))
            for url, fault in self._faults.items():
                if 0 < fault.status < HTTPStatus.INTERNAL_SERVER_ERROR:
                    key = fault.status == HTTPStatus.UNAUTHORIZED
                    remedy = "Pass its key as --shard-api-key." if key else "Check the URL."
                    raise UsageError(f"{url} is not of use as a shard: {fault}. {remedy}")
            whole = [plan for plan in builds if all(plan)]
            if len(whole) > 1 or not (whole or self._faults):
                raise UsageError(
                    f"The shards are not one whole build: {_described(builds)}. Name a server for "
                    "every shard of one build."
                )
            if whole and self._adopt(whole[0], run_here):
                if others := [plan for plan in builds if not all(plan)]:
                    self._warn(f"Shards of another build are not used: {_described(others)}.")
                return
            self._warn(f"Waiting for the shards: {_described(builds)}.")
            time.sleep(_PAUSE_SECONDS)

    def changes(self, run: Runner) -> Iterator[str]:
        """Take up a new build once it is whole. Go back to an old one only if need be."""
        try:
            builds, build = _by_build(self._look(run)), _build_of(self._plan)
        except OSError as error:
            self._warn(f"Cannot look at the shards: {error}.")
            return
        down: _Plan = [[] for _ in self._plan]
        present = next((plan for plan in builds if _build_of(plan) == build), down)
        whole = [plan for plan in builds if all(plan)]
        new = [plan for plan in whole if _build_of(plan) not in self._served]
        candidates = new if all(present) else new or whole
        # A shard that is down keeps its replicas, which the workers go on trying.
        same = [live or known for live, known in zip(present, self._plan, strict=True)]
        if same != self._plan:
            candidates = [*candidates, same]
        if any(self._adopt(plan, run) for plan in candidates):
            yield self._settings.name
        if not whole:
            self._warn(f"The model is not whole: {_described(builds)}.")

    def _look(self, run: Runner) -> list[_Copy]:
        async def ask_all() -> tuple[list[list[_Copy] | TransportError], list[BinaryIO]]:
            return await asyncio.gather(*map(self._copies_at, self._urls)), []

        found = dict(zip(self._urls, run(lambda: _run_loop(ask_all()))[0], strict=True))
        faults = {url: each for url, each in found.items() if isinstance(each, TransportError)}
        for url in self._urls:
            if url in faults and url not in self._faults:
                log.warning("%s cannot be used: %s.", url, faults[url])
            elif url in self._faults and url not in faults:
                log.info("%s is up.", url)
        self._faults = faults
        return [copy for each in found.values() if isinstance(each, list) for copy in each]

    async def _copies_at(self, url: str) -> list[_Copy] | TransportError:
        try:
            reply = await self._transport(url, _LOOK_SECONDS).get("/v1/models")
            models = orjson.loads(reply.body)["models"]
            copies = [_Copy(url, info) for info in models if "shard" in info]
            if not models:
                return TransportError("it has no model yet")
            if copies and all(0 <= each.shard.number < each.shard.shards for each in copies):
                return copies
            return TransportError(
                "it serves no shard-N.gslm file on its own, and no index with --shard",
                HTTPStatus.OK,
            )
        except TransportError as error:
            return error
        except (ValueError, KeyError, TypeError):
            return TransportError("it is not a gramserve server", HTTPStatus.OK)

    def _adopt(self, plan: _Plan, run: Runner) -> bool:
        name, source = self._settings.name, random.choice(random.choice(plan))  # any has the head
        new = not self._plan or _build_of(plan) != _build_of(self._plan)
        try:
            if new:
                info, files = run(lambda: self._prepare(plan, source))
                log_model(name, info)
            else:
                files = [duplicate(self.files[name][0]), _plan_file(plan)]
        except (TransportError, gramserve.ModelFileError, OSError) as error:
            self._warn(f"Cannot take the vocabulary from {source.url}: {error}")
            return False
        if new and self._plan:
            metrics.count("reloads", "loaded")
        self.hold(name, files)
        self._plan = plan
        self._served.add(_build_of(plan))
        return True

    def _prepare(self, plan: _Plan, source: _Copy) -> tuple[dict[str, Any], list[BinaryIO]]:
        """Fetch and verify a new build's head, and compile the kernels, which asks no shard."""
        with contextlib.ExitStack() as unless_sound:
            head = unless_sound.enter_context(self._fetch_head(source))
            files = [head, unless_sound.enter_context(_plan_file(plan))]
            Container(head.fileno(), source.url, verify=True)
            infos = [copies[0].info for copies in plan]
            model = _model_of(self._settings.name, head.fileno(), infos, None)
            self.warm_up(model)
            unless_sound.pop_all()
        return model.info(), files

    def _fetch_head(self, copy: _Copy) -> BinaryIO:
        target = f"/v1/models/{quote(copy.info['name'], safe='')}/head"
        reply = _run_loop(self._transport(copy.url).get(target))
        if reply.version != copy.info["version"]:
            raise TransportError("it has changed its shard meanwhile.")
        return _file_of(reply.body)

    def open(self, name: str, descriptors: Sequence[int]) -> gramserve.Model:
        head, listed = descriptors
        with mmap.mmap(listed, 0, access=mmap.ACCESS_READ) as mapped:  # workers share its position
            plan = orjson.loads(mapped[:])
        shards = [[self._replica(url, info) for url, info in copies] for copies in plan]
        return _model_of(name, head, [copies[0][1] for copies in plan], shards)

    def _replica(self, url: str, info: dict[str, Any]) -> Replica:
        replica = Replica(self._transports[url], info["name"], info["version"])
        is_index = info["kind"] == _INDEX
        return replace(replica, route=segments.ROUTE, has_moved_on=True) if is_index else replica

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            log.warning("%s", message)
            self._warnings.append(message)


def _run_loop(work: Coroutine[Any, Any, Result]) -> Result:
    """Unlike `asyncio.run`, this leaves the signals alone. Its threads end before any fork."""
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        try:
            return loop.run_until_complete(work)
        finally:
            loop.run_until_complete(loop.shutdown_default_executor())


def _model_of(
    name: str, head: int, infos: list[dict[str, Any]], shards: list[list[Replica]] | None
) -> gramserve.Model:
    """Without `shards` it asks nobody, and serves only to compile its kernels."""
    container, first = Container(head, name), infos[0]
    if first["kind"] == _INDEX:
        remote = segments.RemoteSegments(shards or [])
        return gramserve.Model(IndexBackend.of_head(name, container, remote))
    match: Match = lambda routed: None  # noqa: E731
    if shards:
        match = Fanout(shards, first["order"], int(first["vocabulary_id"], 16))
    return gramserve.Model(ShardedBackend(name, NgramHead(container), infos, match))


def _by_build(copies: Iterable[_Copy]) -> list[_Plan]:
    plans: dict[tuple[str, int], _Plan] = {}
    for copy in copies:
        number, shards, build = copy.shard
        plans.setdefault((build, shards), [[] for _ in range(shards)])[number].append(copy)
    return list(plans.values())


def _build_of(plan: _Plan) -> str:
    return next(filter(None, plan))[0].shard.build


def _plan_file(plan: _Plan) -> BinaryIO:
    return _file_of(orjson.dumps([list(map(list, copies)) for copies in plan]))


def _described(builds: Sequence[_Plan]) -> str:
    said = []
    for plan in builds:
        missing = ", ".join(str(number) for number, copies in enumerate(plan) if not copies)
        urls = ", ".join(dict.fromkeys(copy.url for copies in plan for copy in copies))
        state = f"lacks shard {missing} of its {len(plan)}" if missing else "is whole"
        said.append(f"build {_build_of(plan)} (at {urls}) {state}")
    return "; ".join(said) or "none answers"


def _file_of(content: bytes) -> BinaryIO:
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.write(content)
    file.flush()
    return file
