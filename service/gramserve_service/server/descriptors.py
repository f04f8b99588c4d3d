"""Sending open files to another process, as many as a model has."""

import os
import socket
from collections.abc import Sequence
from typing import BinaryIO

_AT_ONCE = 128
"""Linux takes at most 253 descriptors in a message, and macOS about as many."""
_MORE, _LAST = b"+", b"."


def send_files(channel: socket.socket, files: Sequence[BinaryIO]) -> None:
    descriptors = [file.fileno() for file in files]
    for first in range(0, len(descriptors), _AT_ONCE):
        socket.send_fds(channel, [_MORE], descriptors[first : first + _AT_ONCE])
    channel.sendall(_LAST)


def receive_descriptors(channel: socket.socket) -> list[int]:
    """Give those of one `send_files`, or as many as came before the other end was closed."""
    descriptors: list[int] = []
    while (message := socket.recv_fds(channel, 1, _AT_ONCE))[0] == _MORE:
        descriptors += message[1]
    return descriptors


def duplicate(file: BinaryIO) -> BinaryIO:
    return os.fdopen(os.dup(file.fileno()), "rb")
