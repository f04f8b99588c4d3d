"""The decorators that compile kernels and their helpers."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from gramserve.runtime import arguments, forking, numba_internals
from gramserve.runtime.cache import KernelCache
from gramserve.runtime.fingerprint import COMPILED, IMPLEMENTATIONS, kind_of

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}
_COMPILER = ""
try:
    from gramserve.runtime import compiler
except ImportError:
    pass  # numba's usual compiler gives the same results, more slowly
else:
    _OPTIONS["pipeline_class"] = compiler.KernelCompiler
    _HELPER_OPTIONS["pipeline_class"] = compiler.HelperCompiler
    _COMPILER = compiler.DIGEST
_INLINE_OPTIONS = _HELPER_OPTIONS | numba_internals.known_options(forceinline=True, _nrt=False)

if numba.config.DISABLE_JIT:
    raise ImportError("gramserve's kernels cannot run as plain Python. Unset NUMBA_DISABLE_JIT.")
forking.guard_forks(numba_internals.compiler_lock())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, _OPTIONS | {"nogil": True}, (), linkable=True)


def quick_kernel(function: Function) -> Function:
    """Compile a function that Python calls through `entry_point`, for a few microseconds' work.

    It keeps the GIL, and can take and return what `arguments` defines. No kernel may call it.
    """
    return _cached(function, _OPTIONS, arguments.FUNCTIONS, linkable=False)


def shared_kernel(function: Function) -> Function:
    """Compile a large `kernel` that others call by its address, so that they hold no copy of it."""
    return _cached(function, _OPTIONS | {"nogil": True}, (), linkable=False)


def address_of(function: Any, *examples: Any) -> int:
    """Give the address of a `shared_kernel`'s code for arguments like these, for `call_at`."""
    entry_point(function, *examples)
    return numba_internals.address(function.overloads[tuple(map(arguments.type_of, examples))])


def entry_point(function: Function, *examples: Any) -> Function:
    """Give a kernel's machine code for arguments like these, or of these numba types.

    Calls skip numba's dispatcher, whose look at the arguments can take longer than the kernel.
    Nothing checks them, so an array must have the dtype, dimensions and contiguity of its example.
    """
    entry: Function = cast(Any, function).compile(tuple(map(arguments.type_of, examples)))
    return entry


def _cached(
    function: Function, options: dict[str, Any], unboxers: Sequence[Any], *, linkable: bool
) -> Function:
    dispatcher = _compile(function, options)
    numba_internals.attach_cache(dispatcher, KernelCache(dispatcher, unboxers, linkable=linkable))
    return dispatcher


def inline(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so cannot allocate."""
    return _compile(function, _INLINE_OPTIONS)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _compile(function, _HELPER_OPTIONS)


def _compile(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    COMPILED[dispatcher] = f"{options} {_COMPILER}"
    if _COMPILER:
        compiler.ignore_constants(dispatcher)
    return cast(Function, dispatcher)


def generic(declaration: Function) -> Function:
    """Declare a helper whose code is chosen, as a kernel is compiled, by an argument's kind.

    That argument is a structured array or a named tuple, and is among the kernel's own arguments.
    """
    implementations = IMPLEMENTATIONS[declaration] = {}

    def choose(*argument_types: Any) -> Any:
        kinds = [*map(kind_of, argument_types), None]
        chosen = next(kind for kind in kinds if kind in implementations)
        return implementations[chosen].py_func

    overload(declaration, jit_options=_INLINE_OPTIONS, strict=False)(choose)
    return declaration


def implement(declaration: Function, kind: np.dtype[Any] | type | None, helper: Function) -> None:
    """Give a `generic` function its code for one dtype or class of named tuple.

    With None, it is for all the dtypes that have no other. `helper` is an `inline` function.
    """
    key = numba.from_dtype(kind) if isinstance(kind, np.dtype) else kind
    if IMPLEMENTATIONS[declaration].setdefault(key, helper) is not helper:
        raise TypeError(f"{declaration.__name__} already has other code for {kind}.")
