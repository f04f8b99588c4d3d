"""The user's cache folder, and the compiled kernels that are kept in it.

numba's own cache misses edits to the files that a kernel calls into, refuses a read-only folder,
and keeps an index that concurrent processes can corrupt. This one keeps a file for each compiled
signature, named by a digest of everything that the machine code depends on. Of processes that
start together, one compiles each kernel while the others wait for its file.
"""

import contextlib
import functools
import gc
import logging
import os
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
import xxhash

from gramserve.runtime import numba_internals
from gramserve.runtime.fingerprint import fingerprint

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""The settings of `numba.config` that change the machine code."""
_CHECKSUM_BYTES = 8
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_LONGEST_WAIT = 300
"""Seconds. A process that holds a lock for longer may have been stopped, and is not waited for."""
_PAUSE = 0.05

_log = logging.getLogger("gramserve")


def cache_folder() -> Path:
    """Return the folder that holds compiled kernels and compiled models."""
    return Path(os.environ.get("GRAMSERVE_CACHE_DIR") or platformdirs.user_cache_dir("gramserve"))


@contextlib.contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Wait for any other process that is making a file of the cache, and keep later ones waiting.

    That only saves work, so if there can be no lock, as in a read-only folder, it goes on without.
    """
    lock = path.parent / "locks" / path.name
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # which includes a timeout
            if hasattr(os, "fork"):
                held.enter_context(_flocked(lock))
            else:
                import filelock

                held.enter_context(filelock.FileLock(lock, _LONGEST_WAIT))
        yield


@contextlib.contextmanager
def _flocked(path: Path) -> Iterator[None]:
    """Hold a file's lock. filelock would wait for a fork that is waiting for our compiler."""
    import fcntl

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        for _ in range(int(_LONGEST_WAIT / _PAUSE)):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(_PAUSE)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing would not do it, if a child has the file too


class KernelCache:
    """The files of one kernel. Each is a checksum and then the pickled machine code.

    No fault here may stop a query, so every one ends in compiling the kernel and saying why.
    """

    cache_path = None
    """numba reports this in a dispatcher's statistics."""

    def __init__(self, kernel: Any, unboxers: Sequence[Any], *, linkable: bool) -> None:
        """Make a kernel's cache. `unboxers` are the functions that convert its arguments.

        A kernel is `linkable` if other kernels may call it.
        """
        self._linkable = linkable
        self._name = kernel.__name__
        self._roots = [kernel, *unboxers]
        self._missed: dict[Any, Path] = {}
        """Where each signature that is being compiled is to be saved."""
        self._held = contextlib.ExitStack()

    def _path(self, signature: Any, context: Any) -> Path:
        key = (
            fingerprint(self._roots, signature),
            numba_internals.describe_processor(context),
            [library.__version__ for library in (numba, llvmlite, np)],
            [getattr(numba.config, name, None) for name in _SETTINGS],
            sys.version_info[:2],
        )
        digest = xxhash.xxh3_128_hexdigest(repr(key).encode())
        return cache_folder() / "kernels" / f"{self._name}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            path = self._path(signature, context)
            if not (payload := _read_checked(path)):
                self._held.enter_context(exclusively(path))
                payload = _read_checked(path)
            if payload:
                return numba_internals.load_compiled(context, payload)
            self._missed[signature] = path
            self._held.enter_context(_collecting_rarely())
        except Exception as error:
            _say_once(f"The kernel {self._name} cannot be cached: {error}.")
        _say_once("Compiling kernels for this machine. Each is compiled once and then cached.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (path := self._missed.pop(signature, None)) is None:
            return
        try:
            _write_checked(path, numba_internals.dump_compiled(compiled, linkable=self._linkable))
        except OSError as error:
            _say_once(
                f"Kernels cannot be cached in {path.parent} ({error.strerror}), so the next start "
                "will compile them again. Set GRAMSERVE_CACHE_DIR to a writable folder."
            )
        except Exception as error:
            _say_once(f"The kernel {self._name} cannot be cached: {error}.")

    def finish(self) -> None:
        self._held.close()


@contextlib.contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Collect garbage rarely, since at Python's usual rate it takes a sixth of a compilation."""
    first, *others = gc.get_threshold()
    gc.set_threshold(first and max(first, _OBJECTS_BETWEEN_COLLECTIONS), *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)


def _read_checked(path: Path) -> bytes | None:
    try:
        saved = path.read_bytes()
    except OSError:
        return None
    checksum, payload = saved[:_CHECKSUM_BYTES], saved[_CHECKSUM_BYTES:]
    return payload if checksum == xxhash.xxh3_64_digest(payload) else None


def _write_checked(path: Path, payload: bytes) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(xxhash.xxh3_64_digest(payload) + payload)
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)
