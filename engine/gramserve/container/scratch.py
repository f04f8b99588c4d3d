"""Hidden files and folders for work in progress, and removing those that a killed process left.

Each is locked while its process lives, so one that can be locked has been abandoned.
"""

import contextlib
import glob
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

PARTIAL = f".{'[0-9a-f]' * 8}.partial"
"""A glob for the end of their names."""

_LONGEST_STEM = 100
_in_progress: set[Path] = set()


def hidden_beside(path: Path, ending: str = "partial") -> Path:
    return path.with_name(f".{path.name[:_LONGEST_STEM]}.{uuid.uuid4().hex[:8]}.{ending}")


@contextlib.contextmanager
def removed_afterwards(path: Path) -> Iterator[Path]:
    """Remove a file or folder when a block ends, or sooner if `remove_all` is called."""
    _in_progress.add(path)
    try:
        yield path
    finally:
        remove(path)
        _in_progress.discard(path)


@contextlib.contextmanager
def folder_beside(path: Path, mode: int = 0o777) -> Iterator[Path]:
    """Make a hidden folder that is named after a path, for the time of a block."""
    remove_abandoned(path)
    with removed_afterwards(hidden_beside(path)) as folder, contextlib.ExitStack() as held:
        folder.mkdir(mode)
        with contextlib.suppress(OSError):  # Windows cannot open a folder
            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            lock(descriptor, wait=True)
        yield folder


def lock(descriptor: int, *, wait: bool) -> bool:
    """Lock an open file until it is closed. Return False if it is taken, or cannot be locked."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
    return False


def remove_abandoned(path: Path) -> None:
    """Remove what killed processes had begun to write for a path."""
    for left in path.parent.glob(f".{glob.escape(path.name[:_LONGEST_STEM])}{PARTIAL}"):
        with contextlib.suppress(OSError):
            # An empty folder may be so new that its process has yet to lock it.
            if left.is_symlink() or not (left.is_file() or any(left.iterdir())):
                continue
            descriptor = os.open(left, os.O_RDWR if left.is_file() else os.O_RDONLY)
            if lock(descriptor, wait=False):
                remove(left)
            os.close(descriptor)


def remove_all() -> None:
    """Remove all this process's work in progress, before it ends without unwinding."""
    for path in _in_progress.copy():
        remove(path)


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there and can be removed."""
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()
