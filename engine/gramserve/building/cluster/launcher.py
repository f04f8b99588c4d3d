"""The submitting process's part of a build on a cluster: check, hand over, listen, clear up."""

import asyncio
import contextlib
import importlib.metadata
import logging
import os
import queue
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gramserve.building.workspace import Result, Workspace
from gramserve.errors import BuildError, quoted, warn

_CONNECT_SECONDS = 10
_POLL_SECONDS, _SILENT_POLLS = 0.05, 40
_WAITING = "Waiting for a worker to join the cluster"


def run_on_cluster(
    address: str,
    job: Callable[[Workspace, Callable[[str], None]], Result],
    memory: int,
    spill: Path,
    paths: Sequence[str],
    report: Callable[[str], None],
) -> Result:
    """Run a job on a Dask cluster, repeat its warnings here, and return its result.

    `paths` are those that every worker must see, beside `spill`.
    """
    with _spill_folder(spill) as root, connected(address, [str(root), *paths], report) as client:
        from gramserve.building.cluster.coordinator import coordinate

        result: Result
        result, warnings = _follow(client, root.name, report, coordinate, job, root, memory)
        for message in warnings:
            warn(message)
        return result


@contextlib.contextmanager
def connected(address: str, paths: Sequence[str], report: Callable[[str], None]) -> Iterator[Any]:
    """Yield a Dask client, once it has workers that have this release and can read the paths."""
    try:
        import distributed
    except ImportError:
        raise BuildError("--cluster needs Dask. Install the extra: gramserve[cluster].") from None
    try:
        with ThreadPoolExecutor(1) as thread:  # the caller may have an event loop of its own
            thread.submit(asyncio.run, _greet(address)).result()
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception:  # what another kind of server answers can cause any
        raise BuildError(
            f"There is no Dask scheduler at {quoted(str(address))}. Start one with `dask "
            "scheduler`, and give its address, as in tcp://10.0.0.1:8786."
        ) from None
    with _quiet(), client:
        try:
            if not client.nthreads():
                report(_WAITING)
                client.wait_for_workers(1)
            _check_workers(client, paths)
            yield client
        except distributed.KilledWorker:
            raise BuildError(
                "Workers kept dying under one task. If Dask ends them for their memory, start "
                "them with `--memory-limit 0`, or give a build a lower --memory."
            ) from None
        except (distributed.CancelledError, distributed.comm.CommClosedError):
            raise BuildError(
                f"The scheduler at {address} went away or cancelled the work. Run it again."
            ) from None


async def _greet(address: str) -> None:
    """A Dask client that fails to connect takes 20 s to let go, so make sure first."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, timeout=_CONNECT_SECONDS, connection_args=security) as peer:
        if (await asyncio.wait_for(peer.identity(), _CONNECT_SECONDS))["type"] != "Scheduler":
            raise ConnectionError


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's client, which logs tracebacks for a lost scheduler and also raises."""
    log = logging.getLogger("distributed.client")
    disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = disabled


@contextlib.contextmanager
def _spill_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder for spills, and then remove it, which stops any coordinator at work."""
    root = parent / f".gramserve-{uuid.uuid4().hex}"
    root.mkdir(0o700)
    try:
        yield root
    finally:
        with contextlib.suppress(OSError):
            root = root.rename(root.with_suffix(".done"))
        shutil.rmtree(root, ignore_errors=True)


def _check_workers(client: Any, paths: Sequence[str]) -> None:
    """Raise `BuildError` if a worker lacks this release or cannot read one of `paths`.

    The functions that it sends are ones that a worker can run even if it lacks gramserve.
    """
    ours = importlib.metadata.version("gramserve")
    versions = client.run(importlib.metadata.version, "gramserve", on_error="return")
    for worker, version in versions.items():
        if version != ours and not isinstance(version, OSError):
            raise BuildError(f"The worker {worker} does not have gramserve {ours}. Install that.")

    def unseen() -> str | None:
        return next((path for path in paths if not os.access(path, os.R_OK)), None)

    for worker, path in client.run(unseen, on_error="ignore").items():
        if path:
            raise BuildError(
                f"The worker {worker} cannot read {path}. The inputs, the output and --temp-dir "
                "must have the same paths on every machine, and the workers must run as you."
            )


def _follow(client: Any, topic: str, report: Callable[[str], None], *task: Any) -> Any:
    """Submit a task, report its news as it comes, and return its result."""
    news = queue.SimpleQueue[tuple[float, str]]()
    client.subscribe_topic(topic, news.put)
    future = client.submit(*task, pure=False)
    silent = 0
    while not (future.done() and news.empty()):
        try:
            report(news.get(timeout=_POLL_SECONDS)[1])
        except queue.Empty:
            silent += 1
            if silent % _SILENT_POLLS == 0 and client.status == "running" and not client.nthreads():
                report(_WAITING)
    return future.result()
