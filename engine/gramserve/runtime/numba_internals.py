"""The private parts of numba that caching and forking need. `compiler` has the only other use.

If a release of numba lacks one of them, kernels still work: they are compiled at every start.
numba's public cache is no fallback, because it misses changes to the functions that a kernel calls.
"""

import contextlib
import os
import pickle
import threading
from typing import Any, Protocol

from llvmlite.binding import add_symbol, parse_assembly


class Cache(Protocol):
    """Where a dispatcher looks before it compiles, and what it tells afterwards."""

    def load_overload(self, signature: Any, context: Any) -> Any: ...

    def save_overload(self, signature: Any, compiled: Any) -> None: ...

    def finish(self) -> None:
        """Called once the dispatcher has its code, or has failed to compile it."""


def attach_cache(dispatcher: Any, cache: Cache) -> None:
    compile_unwatched = dispatcher.compile

    def compile_and_finish(signature: Any) -> Any:
        with compiler_lock():
            try:
                return compile_unwatched(signature)
            finally:
                cache.finish()

    dispatcher._cache, dispatcher.compile = cache, compile_and_finish


def describe_processor(context: Any) -> str:
    """The triple, name and features that a target context compiles for."""
    return repr(context.codegen().magic_tuple())


def address(compiled: Any) -> int:
    """Where a kernel's machine code starts, as other kernels call it."""
    found = int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    assert found, "numba has lost a kernel's symbol"
    return found


def dump_compiled(compiled: Any, *, linkable: bool) -> bytes:
    """Pickle a kernel. Unless it is to be `linkable` into others, it is only its machine code."""
    from numba.core import serialize

    if compiled.library.has_dynamic_globals:
        raise ValueError("its machine code holds addresses of this process")
    needed = {each.name for each in compiled.library._final_module.functions if each.is_declaration}
    if (
        missing := {name for name in needed if name.startswith("NRT_")}
        - _runtime_functions().keys()
    ):
        raise ValueError(f"it needs {min(missing)}, which only numba's compiler provides")
    (name, kind, (machine_code, bitcode)), *others, environments = compiled._reduce()
    if not linkable:
        names = compiled.fndesc.llvm_cpython_wrapper_name, compiled.fndesc.llvm_func_name
        bitcode = _bitcode_defining(names)
    library = name, kind, (machine_code, bitcode)
    return bytes(serialize.dumps((library, *others, tuple(map(_without_module, environments)))))


def _bitcode_defining(functions: tuple[str, ...]) -> bytes:
    """Make bitcode that defines only empty functions of these names.

    numba learns the names in the machine code from the bitcode, and a kernel's own takes 20 ms to
    parse.
    """
    assembly = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in functions)
    return bytes(parse_assembly(assembly).as_bitcode())


def _without_module(environment: Any) -> Any:
    """Copy a function's environment, with the globals of `os` in place of its own module's.

    Only object mode reads a function's globals, and importing numba's own takes 30 ms.
    """
    bare = type(environment)(vars(os))
    bare.consts[:], bare.env_name = environment.consts, environment.env_name
    return bare


def load_compiled(context: Any, payload: bytes) -> Any:
    from numba.core.compiler import CompileResult

    for name, address in _runtime_functions().items():
        add_symbol(name, address)
    return CompileResult._rebuild(context, *pickle.loads(payload))


def _runtime_functions() -> dict[str, int]:
    """The addresses of numba's allocator. A kernel holds the rest of numba's runtime itself.

    numba's own cache compiles that runtime and loads the whole compiler, which is half a second.
    """
    from numba.core.runtime._nrt_python import c_helpers

    return {name if name[0] == "_" else f"NRT_{name}": at for name, at in c_helpers.items()}


def known_options(**wanted: bool) -> dict[str, bool]:
    """Keep the compiler options that this numba knows. They change speed, and never a result."""
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return {}


def compiler_lock() -> Any:
    """The lock that lets one thread compile at a time, or one that nothing else takes."""
    with contextlib.suppress(ImportError):
        from numba.core.compiler_lock import global_compiler_lock

        return global_compiler_lock
    return threading.RLock()
