"""Where a build keeps its columns, and what runs its partition steps.

Every step of a build is a function of a range of rows. It reads finished columns and writes its
own range of new ones. A column stays in memory while the budget allows and is otherwise a file in
a temporary folder, so one set of steps serves both cases and gives the same result in each.

On a cluster a step is pickled and may run twice. So it changes nothing but its range of new
columns, and gives all else as its result.
"""

import contextlib
import ctypes
import functools
import itertools
import os
import tempfile
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gramserve.arrays import Array, frozen, offsets_of
from gramserve.container.scratch import removed_afterwards
from gramserve.runtime.threads import in_order, usable_cores

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 16
_MAX_ROWS = 1 << 20
"""Larger partitions miss the cache more, and much smaller ones leave too many runs to merge."""
_MAX_BLOCK = 1 << 22
_ROW_ALIGNMENT = 64
"""Partitions start at multiples of this, so bit-packed ones start on a byte."""
_BUDGET_PER_ROW = 512
"""A step holds up to about 150 bytes per row; the rest is left to columns and finished results."""
_RESIDENT_SHARE = 0.4
_TRIM_SECONDS = 0.5


class Column:
    """A one-dimensional array, in memory or in a file. Disjoint ranges may be written at once."""

    def __init__(
        self, dtype: DTypeLike, length: int, path: Path | None, *, shared: bool = False
    ) -> None:
        self._shared = shared
        self.dtype = np.dtype(dtype)
        self._length = length
        self.path = path
        self._resident = np.empty(0 if path else length, dtype)

    def __len__(self) -> int:
        return self._length

    def write(self, start: int, values: Array) -> None:
        if self.path is None:
            self._resident[start : start + len(values)] = values
            return
        # Written, not mapped: a full disk must be an error and not a SIGBUS.
        with os.fdopen(os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            data, offset = np.ascontiguousarray(values, self.dtype), start * self.dtype.itemsize
            if self._shared and len(data):
                # Without a lock an NFS client may write back whole pages, with stale neighbours.
                with contextlib.suppress(OSError, ImportError):
                    import fcntl

                    fcntl.lockf(file, fcntl.LOCK_EX, data.nbytes, offset)
            file.seek(offset)
            file.write(data.data)

    @property
    def array(self) -> Array:
        """A read-only view of the whole column. A file stays mapped while the view lives."""
        if self.path is None:
            return frozen(self._resident)
        return frozen(np.memmap(self.path, self.dtype, "r", shape=(self._length,)))

    def __getitem__(self, index: slice | Array) -> Array:
        return self.array[index] if isinstance(index, slice) else self.array.take(index)


class Workspace:
    """A memory budget, a pool of threads and a temporary folder, which leaving removes."""

    def __init__(
        self, memory: int, temp_dir: Path | None = None, threads: int | None = None
    ) -> None:

        self.threads = threads or min(usable_cores(), _MAX_THREADS)
        rows = min(memory // (_BUDGET_PER_ROW * self.threads), _MAX_ROWS)
        self.rows = max(rows // _ROW_ALIGNMENT, 1) * _ROW_ALIGNMENT
        """How many rows a partition holds: as many as the budget allows, up to `_MAX_ROWS`."""
        self.block_bytes = min(2 * self.rows, _MAX_BLOCK)
        """How much of an input file is parsed at a time."""
        self._room = int(memory * _RESIDENT_SHARE)
        self._temp_dir = temp_dir
        self._folder: Path | None = None
        self._removal = contextlib.ExitStack()
        self._names = itertools.count()
        self._lock = threading.RLock()
        self._pool = ThreadPoolExecutor(self.threads, "gramserve-build")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._removal:
            self._pool.shutdown(cancel_futures=True)

    def column(self, dtype: DTypeLike, length: int) -> Column:
        """Make a column to be written. Its memory or file is given back when it is dropped."""
        size = np.dtype(dtype).itemsize * length
        with self._lock:
            if size <= self._room:
                self._room -= size
                column = Column(dtype, length, None)
                weakref.finalize(column, self._give_back, size)
                return column
            if self._folder is None:
                made = Path(tempfile.mkdtemp(prefix="gramserve-", dir=self._temp_dir))
                self._folder = self._removal.enter_context(removed_afterwards(made))
            path = self._folder / str(next(self._names))
        column = Column(dtype, length, path)
        remove_with(column, path)
        return column

    def _give_back(self, size: int) -> None:
        with self._lock:
            self._room += size

    def keep(self, values: Array) -> Column:
        column = self.column(values.dtype, len(values))
        column.write(0, values)
        return column

    def partitions(self, length: int, rows: int | None = None) -> list[slice]:
        step = rows or self.rows
        return [slice(start, min(start + step, length)) for start in range(0, length, step)]

    def map(self, step: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Run a step on each task in parallel. Results come in order, and few wait at a time."""
        return in_order(self._pool, self.threads, step, _trimming(tasks))

    def run(self, step: Callable[[Task], object], tasks: Iterable[Task]) -> None:
        deque(self.map(step, tasks), maxlen=0)

    def fill(self, dtype: DTypeLike, length: int, values: Callable[[slice], Array]) -> Column:
        """Make a column from a function that gives the values of any range of its rows."""
        column = self.column(dtype, length)
        self.run(lambda rows: column.write(rows.start, values(rows)), self.partitions(length))
        return column

    def join(self, dtype: DTypeLike, pieces: Sequence[Column]) -> Column:
        """Lay columns end to end."""
        if len(pieces) == 1 and pieces[0].dtype == dtype:
            return pieces[0]
        starts = offsets_of(np.array([len(piece) for piece in pieces], np.int64)).tolist()
        column = self.column(dtype, starts[-1])
        self.run(lambda i: column.write(starts[i], pieces[i].array), range(len(pieces)))
        return column

    def select(self, column: Column, chosen: Callable[[slice], Array]) -> Column:
        """Keep the rows of a column for which `chosen` gives True."""
        pieces = self.map(
            lambda rows: self.keep(column[rows][chosen(rows)]), self.partitions(len(column))
        )
        return self.join(column.dtype, list(pieces))


def trim_heap() -> None:
    """Give free memory back to the system, which small, lasting objects pin in glibc's heap."""
    _trim_once_in(int(time.monotonic() / _TRIM_SECONDS))


@functools.lru_cache(maxsize=1)
def _trim_once_in(_period: int) -> None:
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def remove_with(column: Column, path: Path) -> None:
    weakref.finalize(column, _remove, path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    """Delete a file, but only in the process `owner`: a forked child runs its finalizers too."""
    if os.getpid() == owner:
        with contextlib.suppress(OSError):
            path.unlink()


def _trimming(tasks: Iterable[Task]) -> Iterator[Task]:
    for task in tasks:
        yield task
        trim_heap()
