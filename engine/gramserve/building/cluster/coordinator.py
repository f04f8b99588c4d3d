"""What runs on the cluster: the task that coordinates a build, and the tasks that are its steps.

Dask runs a lost worker's tasks again. A step then writes the same bytes again; a coordinator starts
the build again, in a folder of its own.
"""

import functools
import math
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import distributed
import numpy as np

from gramserve.building.cluster.shared_workspace import SharedWorkspace, Site
from gramserve.building.workspace import Column, Result, Task, Workspace, trim_heap
from gramserve.errors import warnings_held

_INLINE_BYTES = 1 << 14
"""A larger pickle goes by the shared folder, and not through the scheduler."""
_AHEAD = 2
"""Tasks under way for each of the cluster's threads."""
_NEWS_SECONDS = 0.25


def coordinate(
    job: Callable[[Workspace, Callable[[str], None]], Result], root: Path, memory: int
) -> tuple[Result, list[str]]:
    """Run a job, with news of it under the topic `root.name`. Return its result and warnings."""
    earlier = list(root.iterdir())
    for folder in earlier:
        shutil.rmtree(folder, ignore_errors=True)
    with (
        warnings_held() as warnings,
        distributed.worker_client() as client,
        tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as own,
    ):
        shutil.copymode(root, own)
        site = Site(Path(own), memory, max(client.nthreads().values()))
        with _Coordinator(client, site, root.name) as work:
            if earlier:
                work.report("Starting again, as the coordinating worker was lost")
            work.report(f"Coordinating the build on {distributed.get_worker().address}")
            return job(work, work.report), warnings


class _Coordinator(SharedWorkspace):
    def __init__(self, client: Any, site: Site, topic: str) -> None:
        super().__init__(site, owns=True)
        self._client, self._topic = client, topic
        self._step, self._detail, self._done, self._said = "", "", 0, -math.inf

    def report(self, message: str) -> None:
        step, _, self._detail = message.partition("\t")
        if step != self._step:
            self._step, self._done, self._said = step, 0, -math.inf
        self._publish()

    def _publish(self) -> None:
        if time.monotonic() >= self._said + _NEWS_SECONDS:
            detail = self._detail or f"{self._done:,} tasks done"
            self._client.log_event(self._topic, f"{self._step}\t{detail}")
            self._said = time.monotonic()

    def map(self, step: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        self.threads = max(sum(self._client.nthreads().values()), 1)
        code = self.keep(np.frombuffer(self.dumps(step), np.uint8))
        # A task and its pickle are held until it is done, since dropping a column removes its file.
        waiting: deque[tuple[Any, Task, Column | None]] = deque()
        for task in tasks:
            pickled = self.dumps(task)
            large = len(pickled) > _INLINE_BYTES
            file = self.keep(np.frombuffer(pickled, np.uint8)) if large else None
            arguments = self.site, code.path, file.path if file else pickled
            waiting.append((self._client.submit(run_step, *arguments, pure=False), task, file))
            if len(waiting) > _AHEAD * self.threads:
                yield self._take(waiting)
        while waiting:
            yield self._take(waiting)

    def _take(self, waiting: deque[Any]) -> Any:
        result = self.loads(waiting[0][0].result())
        waiting.popleft()
        self._done += 1
        self._publish()
        return result


def run_step(site: Site, step: Path, task: bytes | Path) -> bytes:
    work, function = _step_at(site, step)
    result = work.dumps(function(work.loads(task)))
    trim_heap()
    return result


@functools.lru_cache(maxsize=1)
def _step_at(site: Site, step: Path) -> tuple[SharedWorkspace, Callable[[Any], Any]]:
    work = SharedWorkspace(site, owns=False)
    return work, work.loads(step)
