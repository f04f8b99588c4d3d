"""The workspace that the coordinator and the workers share, and how steps and results travel."""

import importlib
import io
import pickle
import uuid
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numba.extending import is_jitted
from numpy.typing import DTypeLike

from gramserve.building.workspace import Column, Workspace, remove_with


class Site(NamedTuple):
    """What a worker needs to make the same workspace as the coordinator's."""

    folder: Path
    memory: int
    threads: int


class SharedWorkspace(Workspace):
    """A workspace whose columns are files in a folder that all of a cluster's workers see.

    The coordinator `owns` every file, whoever made it, and so is the one that removes it.
    """

    def __init__(self, site: Site, *, owns: bool) -> None:
        super().__init__(site.memory, threads=site.threads)
        self.site, self._owns = site, owns
        self._live = weakref.WeakValueDictionary[str, Column]()

    def column(self, dtype: DTypeLike, length: int) -> Column:
        if length == 0:
            return Column(dtype, 0, None)
        return self.named(uuid.uuid4().hex, np.dtype(dtype).str, length)

    def named(self, name: str, dtype: str, length: int) -> Column:
        if (column := self._live.get(name)) is None:
            path = self.site.folder / name
            column = self._live[name] = Column(dtype, length, path, shared=True)
            if self._owns:
                remove_with(column, path)
        return column

    def dumps(self, thing: object) -> bytes:
        """Pickle columns by name, and a workspace as whichever reads the pickle."""
        with io.BytesIO() as file:
            _Pickler(file).dump(thing)
            return file.getvalue()

    def loads(self, pickled: bytes | Path) -> Any:
        data = pickled.read_bytes() if isinstance(pickled, Path) else pickled
        return _Unpickler(data, self).load()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def persistent_id(self, thing: object) -> tuple[Any, ...] | None:
        if isinstance(thing, Column) and thing.path:
            return thing.path.name, thing.dtype.str, len(thing)
        return () if isinstance(thing, Workspace) else None

    def reducer_override(self, thing: Any) -> Any:
        """Pickle a kernel by name. numba would send its code, for each worker to compile again."""
        if is_jitted(thing):
            return _kernel, (thing.py_func.__module__, thing.py_func.__name__)
        return super().reducer_override(thing)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, space: SharedWorkspace) -> None:
        super().__init__(io.BytesIO(data))
        self._space = space

    def persistent_load(self, name: tuple[Any, ...]) -> Column | Workspace:
        return self._space.named(*name) if name else self._space


def _kernel(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
