"""Writing a file all at once, compressed if its name says so."""

import contextlib
import gzip
import sys
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gramserve.container.atomic import open_to_write, replacing

STANDARD_OUTPUT = "-"

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def plain_suffix(path: Path) -> str:
    """Give a name's suffix, in lower case, as it is without compression."""
    return (path.with_suffix("") if path.suffix in _COMPRESSED else path).suffix.lower()


@contextlib.contextmanager
def writing(target: Path, *, sweep: bool = True, by_member: bool = False) -> Iterator[Any]:
    """Yield a binary file that takes the place of `target` once whole. `-` is standard output.

    With `by_member`, each write to a gzipped file is a member that can be read on its own.
    """
    if str(target) == STANDARD_OUTPUT:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with replacing(target, sweep=sweep) as raw:
        if target.suffix not in _COMPRESSED:
            yield raw
            return
        if by_member and target.suffix == ".gz":
            yield SimpleNamespace(write=lambda data: raw.write(gzip.compress(data, 6, mtime=0)))
            if not raw.tell():
                raw.write(gzip.compress(b"", mtime=0))
            return
        from xopen import xopen

        kind: Any = target.suffix[1:]
        with (
            open_to_write(raw.fileno(), target) as borrowed,
            xopen(borrowed, "wb", format=kind, threads=0) as compressed,
        ):
            yield compressed
