"""Ending a command at once, and with the cause, if a model file is overwritten under it.

A kernel that reads such a file may give wrong figures, never return, or fault: with SIGBUS if the
file has shrunk, and with SIGSEGV if it follows what it takes for an index. None of those unwinds.
"""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator

from gramserve.errors import ModelFileError
from gramserve.internal.files import changes, scratch
from gramserve_service.logs import log

_SECONDS_BETWEEN_LOOKS = 0.2

_ending = threading.Lock()


@contextlib.contextmanager
def ending_if_overwritten() -> Iterator[None]:
    """Watch each file that is mapped in a block, until the block ends in whatever way."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SECONDS_BETWEEN_LOOKS):
            _end_if_overwritten()

    with changes.watching():
        _catch_faults()
        threading.Thread(target=watch, name="gramserve-watch", daemon=True).start()
        try:
            yield
        finally:
            done.set()
            _end_if_overwritten()


def _end_if_overwritten() -> None:
    try:
        changes.check_unchanged()
    except ModelFileError as error:
        _ending.acquire()  # and a second thread that comes here waits for the end
        log.error("%s", error)
        scratch.remove_all()
        os._exit(1)


def _catch_faults() -> None:
    """A handler of `signal`'s runs between bytecodes, which a faulting kernel never reaches."""
    if sys.platform != "win32" and hasattr(signal, "SIGBUS"):
        for fault in (signal.SIGBUS, signal.SIGSEGV):
            ctypes.CDLL(None).signal(int(fault), _HANDLER)


def _on_fault(number: int) -> None:
    """If no file is to blame, the signal goes on to have its usual effect."""
    _end_if_overwritten()
    ctypes.CDLL(None).signal(number, None)
    signal.raise_signal(number)


_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(_on_fault)
