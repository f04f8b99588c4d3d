"""How kernels are compiled, and the disk cache that makes it happen once.

numba's own cache misses edits to the files that a kernel calls into, refuses a read-only folder,
and keeps an index that concurrent processes can corrupt. This one keeps a file for each compiled
signature, named by a digest of everything that the machine code depends on.
"""

import contextlib
import functools
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
import xxhash
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from gramserve.runtime.indexing import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "pipeline_class": KernelCompiler, "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True, "_nrt": False}

_log = logging.getLogger("gramserve")
_IMPORT = re.compile(rb"^from gramserve\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so cannot allocate."""
    return cast(Function, numba.njit(**INLINE_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def cache_folder() -> Path:
    """Return the folder that holds compiled kernels and compiled models."""
    return Path(os.environ.get("GRAMSERVE_CACHE_DIR") or platformdirs.user_cache_dir("gramserve"))


@functools.cache
def _source(module: str) -> bytes:
    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _source_digest(module: str) -> str:
    """Digest a module of this package together with all that it imports from the package."""
    found = [module]
    for name in found:
        for package, names in _IMPORT.findall(_source(name)):
            submodules = (package + b"." + part for part in re.findall(rb"\w+", names))
            for imported in (package, *submodules):
                candidate = imported.decode().strip(".")
                if candidate and candidate not in found and _source(candidate):
                    found.append(candidate)
    return xxhash.xxh3_128_hexdigest(b"".join(map(_source, found)))


@functools.cache
def _say_once(message: str) -> None:
    _log.info(message)


class _KernelCache:
    """The part of numba's cache interface that a dispatcher calls."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__.removeprefix("gramserve.")
        self._name = function.__name__

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = (
            _source_digest(self._module),
            str(signature),
            codegen.magic_tuple(),
            numba.__version__,
            numba.config.BOUNDSCHECK,
            int(numba.config.OPT),
            sys.version_info[:2],
        )
        digest = xxhash.xxh3_128_hexdigest(repr(key).encode())
        return cache_folder() / "kernels" / f"{self._name}-{digest}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's own cache loads the whole compiler: half a second
        with contextlib.suppress(OSError):
            saved = self._path(signature, context.codegen()).read_bytes()
            if saved[:8] == xxhash.xxh3_64_digest(saved[8:]):
                return CompileResult._rebuild(context, *pickle.loads(saved[8:]))
        _say_once("Compiling kernels for this machine. Each is compiled once and then cached.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        payload = serialize.dumps(compiled._reduce())
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(xxhash.xxh3_64_digest(payload) + payload)
            partial.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            _say_once(
                f"Kernels cannot be cached in {path.parent} ({error.strerror}), so the next start "
                "will compile them again. Set GRAMSERVE_CACHE_DIR to a writable folder."
            )
