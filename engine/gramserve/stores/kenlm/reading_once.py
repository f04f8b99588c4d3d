"""Remembering what a pass over a large KenLM binary found, so that it next opens at once."""

import contextlib
import json
import os
import time
from pathlib import Path
from typing import NamedTuple

from gramserve.container.changes import differ
from gramserve.runtime.cache import cache_folder

_LARGEST_READ_AGAIN = 1 << 24
_SETTLED_SECONDS = 2
"""A file's times may be this coarse, so one that is newer could change and keep them."""
_SLOTS = 1021
"""The notes are a fixed number of small files, among which a file is placed by its inode."""


class Findings(NamedTuple):
    version: str
    is_checked: bool


class Note:
    """What is known of a file as it is now. Any change to the file makes it unknown."""

    def __init__(self, source: Path | int) -> None:
        self._source, self._status = source, os.stat(source)  # noqa: PTH116
        status = self._status
        self._stamp = [
            status.st_dev,
            status.st_ino,
            status.st_size,
            status.st_mtime_ns,
            status.st_ctime_ns,
        ]
        self._path = cache_folder() / "kenlm" / str(status.st_ino % _SLOTS)
        is_snapshot = status.st_nlink == 0
        is_settled = is_snapshot or time.time() > status.st_ctime + _SETTLED_SECONDS
        self._is_kept = is_settled and status.st_size > _LARGEST_READ_AGAIN

    def read(self) -> Findings | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            stamp, findings = json.loads(self._path.read_bytes())
            if self._is_kept and stamp == self._stamp:
                return Findings(*findings)
        return None

    def write(self, findings: Findings) -> None:
        """Save the findings in the cache. That only saves time, so a failure is ignored."""
        with contextlib.suppress(OSError):
            if self._is_kept and not differ(self._status, os.stat(self._source)):  # noqa: PTH116
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(json.dumps([self._stamp, findings]))
