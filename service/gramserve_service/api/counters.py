"""Counters that one process adds to and all the processes of a server can read.

They live in memory that has no file, so nothing outside the server can remove or fill it.
"""

import mmap
import threading
from typing import TypeAlias

import numpy as np
import orjson

Key: TypeAlias = tuple[str, ...]

_MOST_COUNTERS = 1 << 15
_KEY_BYTES = 1 << 21
_LENGTH_BYTES = 8
_VALUE_BYTES = 8 * _MOST_COUNTERS


class SharedCounters:
    """Make it before forking. It has one writing process at a time; a later one carries on.

    The memory holds the length of the keys, a value for each, and then the keys as JSON lines.
    Each step of a write leaves it readable, so a writer may be killed at any moment.
    """

    def __init__(self) -> None:
        memory = mmap.mmap(-1, _LENGTH_BYTES + _VALUE_BYTES + _KEY_BYTES)
        self._length = np.frombuffer(memory, np.int64, 1)
        self._values = np.frombuffer(memory, np.float64, _MOST_COUNTERS, _LENGTH_BYTES)
        self._keys = memoryview(memory)[_LENGTH_BYTES + _VALUE_BYTES :]
        self._indices: dict[Key, int] | None = None
        self._lock = threading.Lock()

    def add(self, key: Key, amount: float) -> None:
        """A new key is dropped if there is no room for it."""
        with self._lock:
            if self._indices is None:
                self._indices = {known: index for index, known in enumerate(self.read())}
            if key not in self._indices:
                if len(self._indices) == _MOST_COUNTERS or not self._append(key):
                    return
                self._indices[key] = len(self._indices)
            self._values[self._indices[key]] += amount

    def _append(self, key: Key) -> bool:
        line = orjson.dumps(key, option=orjson.OPT_APPEND_NEWLINE)
        start = int(self._length[0])
        if start + len(line) > _KEY_BYTES:
            return False
        self._keys[start : start + len(line)] = line
        self._length[0] = start + len(line)
        return True

    def read(self) -> dict[Key, float]:
        lines = bytes(self._keys[: self._length[0]]).splitlines()
        keys = [tuple(orjson.loads(line)) for line in lines]
        return dict(zip(keys, self._values[: len(keys)].tolist(), strict=True))
