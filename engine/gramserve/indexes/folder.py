"""Changing an index's folder: one writer at a time, and all at once or not at all."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import filelock

from gramserve.building.outputs import check_writable
from gramserve.building.serialize import serialize_vocabulary
from gramserve.container import scratch
from gramserve.container.atomic import replacing
from gramserve.container.segments import PART_NAME, Manifest, head_name, is_index
from gramserve.container.shards import MANIFEST
from gramserve.container.writer import container_checksum, container_size, write_container
from gramserve.errors import BuildError
from gramserve.stores.model_file import INDEX
from gramserve.text.interner import Interner
from gramserve.text.tokenizer import Tokenizer

_LOCK = ".lock"
_FIRST_BUILD = ".unfinished"
"""It is there from before a new index's head until after its manifest."""
_UNFINISHED = re.compile(r"\..*\.[0-9a-f]{8}\.partial")


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[Manifest | None]:
    """Lock a folder, which is made if need be, and yield the manifest that it has.

    Before and after the block, every file of a writer's that the manifest does not list is removed.
    """
    is_new = _check(folder)
    folder.mkdir(exist_ok=True)
    try:
        lock = filelock.FileLock(folder / _LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise BuildError(
            f"Another process is writing the index {folder}. Wait for it to end."
        ) from None
    with lock:
        manifest = _tidy(folder)
        try:
            yield manifest
        finally:
            if not _tidy(folder) and is_new:
                with contextlib.suppress(OSError):
                    (folder / _LOCK).unlink(missing_ok=True)
                    folder.rmdir()


def _check(folder: Path) -> bool:
    """Refuse an output that holds anything else. Return whether it is yet to be made."""
    if not os.path.lexists(folder):
        check_writable(folder.absolute().parent)
        return True
    if not folder.is_dir():
        raise BuildError(f"An index is a folder, but {folder} is a file. Name a new folder.")
    check_writable(folder)
    for path in [] if is_index(folder) else sorted(folder.iterdir()):
        if not (path.name.startswith(".") or path.name == "lost+found" or _is_part(path)):
            raise BuildError(f"The output {folder} holds {path.name}. Name a new or empty folder.")
    return False


def _is_part(path: Path) -> bool:
    return PART_NAME.fullmatch(path.name) is not None


def _tidy(folder: Path) -> Manifest | None:
    """Remove what a killed writer left, or a merge has replaced. Return the manifest, if any."""
    manifest = None
    if (folder / MANIFEST).exists() or (is_index(folder) and not (folder / _FIRST_BUILD).exists()):
        manifest = Manifest.of_folder(folder)  # if it is lost, the segments are still not removed
    listed = set(manifest.names() if manifest else ())
    for path in folder.iterdir():
        if _UNFINISHED.fullmatch(path.name) or (_is_part(path) and path.name not in listed):
            scratch.remove(path)
    scratch.remove(folder / _FIRST_BUILD)
    return manifest


def publish(folder: Path, manifest: Manifest, tokenizer: Tokenizer) -> None:
    """Make some written segments the index. A manifest with no head gets that of `tokenizer`."""
    if not manifest.head:
        (folder / _FIRST_BUILD).touch()
        metadata, sections = serialize_vocabulary(Interner(), tokenizer, literal_unknown=False)
        metadata["kind"] = INDEX
        head, size = container_checksum(metadata, sections), container_size(metadata, sections)
        manifest = manifest._replace(head=head, head_bytes=size)
        with replacing(folder / head_name(manifest.head), sweep=False) as file:
            write_container(file, metadata, sections)
    _flush(folder)
    with replacing(folder / MANIFEST, sweep=False) as file:
        file.write(manifest.dumps())
    _flush(folder)


def _flush(folder: Path) -> None:
    """Make the names in a folder outlast a loss of power."""
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
