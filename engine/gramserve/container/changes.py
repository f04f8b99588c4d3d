"""Noticing that a file has been written to while it is in use.

A mapped file that is overwritten in place, as `cp` does it, changes under its reader. One that is
replaced by renaming does not, since the reader keeps the old file.
"""

import contextlib
import os
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from gramserve.errors import ModelFileError

_watches: list[list["MappedFile"]] = []


def differ(before: os.stat_result, after: os.stat_result) -> bool:
    """Whether two looks at one file show that it was written to between them."""
    return (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns)


class MappedFile(NamedTuple):
    """A file as it was when it was mapped. Another process can check it too."""

    path: Path
    name: str
    status: os.stat_result

    def has_changed(self) -> bool:
        try:
            now = self.path.stat()
        except OSError:
            return False
        return now.st_ino == self.status.st_ino and differ(self.status, now)


@contextlib.contextmanager
def watching() -> Iterator[list[MappedFile]]:
    """Yield a list of the files that any thread maps during a block."""
    files: list[MappedFile] = []
    _watches.append(files)
    try:
        yield files
    finally:
        _watches[:] = [each for each in _watches if each is not files]


def note(file: MappedFile, mapping: object) -> None:
    """Add a file to every watch, until its mapping is dropped with the file unchanged."""
    for files in _watches:
        files.append(file)
        weakref.finalize(mapping, _forget, files, file)


def _forget(files: list[MappedFile], file: MappedFile) -> None:
    if not file.has_changed():
        files.remove(file)


def check_unchanged(files: Iterable[MappedFile] | None = None) -> None:
    """Raise `ModelFileError` if one of some files has changed: by default, of all those watched."""
    watched = (file for own in list(_watches) for file in list(own))
    for file in watched if files is None else files:
        if file.has_changed():
            raise ModelFileError(
                f"{file.name} was overwritten while it was in use, so its answers cannot be "
                "trusted. Run the command again. To replace a model that is in use, write the new "
                "one beside it and rename that over it, as `mv` does."
            )
