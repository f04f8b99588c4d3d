"""The private parts of numba that caching and forking need. `indexing` has the only other use.

If a release of numba lacks one of them, kernels still work: they are compiled at every start.
numba's public cache is no fallback, because it misses changes to the functions that a kernel calls.
"""

import contextlib
import os
import pickle
from typing import Any, Protocol


class Cache(Protocol):
    """Where a dispatcher looks before it compiles, and what it tells afterwards."""

    def load_overload(self, signature: Any, context: Any) -> Any: ...

    def save_overload(self, signature: Any, compiled: Any) -> None: ...


def attach_cache(dispatcher: Any, cache: Cache) -> None:
    dispatcher._cache = cache


def describe_processor(context: Any) -> str:
    """The triple, name and features that a target context compiles for."""
    return repr(context.codegen().magic_tuple())


def dump_compiled(compiled: Any) -> bytes:
    from numba.core import serialize

    if compiled.library.has_dynamic_globals:
        raise ValueError("its machine code holds addresses of this process")
    return bytes(serialize.dumps(compiled._reduce()))


def load_compiled(context: Any, payload: bytes) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)  # numba's own cache loads the whole compiler: half a second
    return CompileResult._rebuild(context, *pickle.loads(payload))


def inlining_options() -> dict[str, bool]:
    """Those that this numba knows. They change the speed of a helper and never its result."""
    wanted = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return {}


def guard_forks() -> None:
    """Make a fork wait for other threads' compiling, whose lock nothing would free in the child."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.compiler_lock import global_compiler_lock as lock

        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
