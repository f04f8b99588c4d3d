"""Replacing a file or a folder all at once."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a hidden file beside `path`, and rename it over `path` if the block ends well.

    A reader sees the old file or the new, and a process that has mapped the old one keeps it.
    """
    if path.exists() and not path.is_file():  # /dev/null or a pipe is written to, not replaced
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    partial = _hidden_beside(path, "partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Like `replacing`, for a folder. For an instant between two renames there is none."""
    path = path.resolve()
    partial, old = _hidden_beside(path, "partial"), _hidden_beside(path, "old")
    try:
        partial.mkdir()
        yield partial
        if path.exists():
            path.rename(old)
        partial.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for left in (partial, old):
            shutil.rmtree(left, ignore_errors=True)


def _hidden_beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.{ending}")
