"""Running a slow job in a child process, so that the supervisor can go on replacing workers.

A thread would not do: a worker that was forked while it ran could inherit locks that nothing frees.
"""

import os
import pickle
import socket
from collections.abc import Callable
from typing import BinaryIO, Protocol, TypeAlias, TypeVar

from gramserve_service.server.descriptors import receive_descriptors, send_files

Result = TypeVar("Result")
Job: TypeAlias = Callable[[], tuple[Result, list[BinaryIO]]]
"""Gives a result that can be pickled, and open files. Its other effects on the process are lost."""


class Runner(Protocol):
    def __call__(self, job: Job[Result]) -> tuple[Result, list[BinaryIO]]:
        """Give what the job gives, or raise what it raises or `ChildProcessError`."""


def run_here(job: Job[Result]) -> tuple[Result, list[BinaryIO]]:
    return job()


def send_outcome(job: Job[Result], channel: socket.socket) -> None:
    """In the child, run the job and report."""
    try:
        result, files = job()
        outcome = pickle.dumps((result, None))
    except Exception as error:
        outcome, files = pickle.dumps((None, error)), []
    send_files(channel, files)
    channel.sendall(outcome)


def receive_outcome(channel: socket.socket) -> tuple[object, list[BinaryIO]]:
    """In the parent, once the channel is readable."""
    descriptors = receive_descriptors(channel)
    files: list[BinaryIO] = [os.fdopen(descriptor, "rb") for descriptor in descriptors]
    try:
        with channel.makefile("rb") as stream:
            result, error = pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        raise ChildProcessError("the process at work on it died") from None
    if error is not None:
        raise error
    return result, files
