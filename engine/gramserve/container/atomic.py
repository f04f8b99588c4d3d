"""Replacing a file or a folder all at once."""

import contextlib
import errno
import io
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from gramserve.container import changes, scratch

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def naming(name: object) -> Iterator[None]:
    """Give a file's name to an `OSError` that has none, as that of a full disk has not."""
    try:
        yield
    except OSError as error:
        if error.errno and not error.filename:
            error.filename = str(name)
        raise


class _NamedFile(io.FileIO):
    shown: Path

    def write(self, data: Any, /) -> int:
        with naming(self.shown):
            return super().write(data)


def open_to_write(file: Path | int, shown: Path, mode: str = "wb") -> BinaryIO:
    """Open a path, or borrow a descriptor, so that a failure to write it names `shown`."""
    raw = _NamedFile(file, mode, closefd=isinstance(file, Path))
    raw.shown = shown
    return io.BufferedWriter(raw)


@contextlib.contextmanager
def replacing(path: Path, *, sweep: bool = True) -> Iterator[BinaryIO]:
    """Write a hidden file beside `path`, and rename it over `path` if the block ends well.

    A reader sees the old file or the new, and a process that has mapped the old one keeps it.
    `sweep` first removes the hidden files of killed writers, at the cost of listing the folder.
    """
    if path.exists() and not path.is_file():  # /dev/null or a pipe is written to, not replaced
        with open_to_write(path, path) as file:
            yield file
        return
    target = path.resolve()
    if sweep:
        scratch.remove_abandoned(target)
    with scratch.removed_afterwards(scratch.hidden_beside(target)) as partial:
        with open_to_write(partial, path, "xb") as file:
            scratch.lock(file.fileno(), wait=True)
            yield file
            file.flush()
            with naming(path):
                os.fsync(file.fileno())
        changes.check_unchanged()
        partial.replace(target)


@contextlib.contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Like `replacing`, for a folder. For an instant between two renames there is none."""
    path = path.resolve()
    old = scratch.hidden_beside(path, "old")
    with scratch.folder_beside(path) as partial:
        try:
            yield partial
            if path.exists():
                path.rename(old)
            partial.rename(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)
            shutil.rmtree(old, ignore_errors=True)
