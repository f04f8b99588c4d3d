"""Keeping a child that is forked from waiting for a lock that another thread held.

The child has only the thread that forked, so nothing there would ever free such a lock. A first
query takes several: numba's compiler's, those of modules that it imports, those inside a
tokenizer's library, and in Python 3.11 that of each `functools.cached_property`.
"""

import _imp
import contextlib
import functools
import importlib
import itertools
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_LONGEST_WAIT, _PAUSE = 5.0, 0.002
"""Seconds. An import may itself be waiting for the thread that forks."""


class lazy_property(functools.cached_property[Result]):  # noqa: N801
    """A `cached_property` that holds no lock, so two threads may both work it out."""

    def __init__(self, make: Callable[[Any], Result]) -> None:
        super().__init__(make)
        self.lock = contextlib.nullcontext()


class _Gate:
    """Any number of threads may be inside at once. A fork shuts it, and waits for them to leave."""

    def __init__(self) -> None:
        self._door, self._inside = threading.RLock(), set[int]()

    def __enter__(self) -> None:
        with self._door:
            self._inside.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        self._inside.discard(threading.get_ident())

    def shut(self) -> None:
        self._door.acquire()
        while self._inside - {threading.get_ident()}:
            time.sleep(_PAUSE)

    def open(self) -> None:
        self._door.release()


between_forks = _Gate()
"""Use it in a `with` round a call into native code that has locks of its own."""


def guard_forks(compiler_lock: Any) -> None:
    """Make each fork wait until no other thread is compiling, importing or `between_forks`."""

    def acquire() -> None:
        between_forks.shut()
        for pauses in itertools.count():
            compiler_lock.acquire()
            _imp.acquire_lock()  # without which no import can start
            if not _is_importing_elsewhere() or pauses * _PAUSE > _LONGEST_WAIT:
                return
            _imp.release_lock()
            compiler_lock.release()
            time.sleep(_PAUSE)

    def release() -> None:
        _imp.release_lock()
        compiler_lock.release()
        between_forks.open()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)


def _is_importing_elsewhere() -> bool:
    """Whether another thread is importing a module. Only importlib's private table says so."""
    table = getattr(getattr(importlib, "_bootstrap", None), "_module_locks", {})
    locks = filter(None, (reference() for reference in table.copy().values()))
    return any(getattr(lock, "owner", None) != threading.get_ident() for lock in locks)
