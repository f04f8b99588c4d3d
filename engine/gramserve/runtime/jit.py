"""The decorators that compile kernels and their helpers."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from gramserve.runtime import numba_internals
from gramserve.runtime.cache import KernelCache
from gramserve.runtime.fingerprint import COMPILED, IMPLEMENTATIONS

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILER: list[Any] = []
try:
    from gramserve.runtime import indexing
except ImportError:
    pass  # numba's usual compiler gives the same results, more slowly
else:
    _OPTIONS["pipeline_class"] = indexing.KernelCompiler
    _COMPILER += indexing.FUNCTIONS
_INLINE_OPTIONS = _OPTIONS | numba_internals.inlining_options()

if numba.config.DISABLE_JIT:
    raise ImportError("gramserve's kernels cannot run as plain Python. Unset NUMBA_DISABLE_JIT.")
numba_internals.guard_forks()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = _compile(function, _OPTIONS | {"nogil": True})
    numba_internals.attach_cache(dispatcher, KernelCache(dispatcher, _COMPILER))
    return dispatcher


def inline(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so cannot allocate."""
    return _compile(function, _INLINE_OPTIONS)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that makes arrays."""
    return _compile(function, _OPTIONS | {"no_cpython_wrapper": True})


def _compile(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    COMPILED[dispatcher] = repr(options)
    return cast(Function, dispatcher)


def generic(declaration: Function) -> Function:
    """Declare a helper whose code is chosen, as a kernel is compiled, by an argument's dtype.

    That argument is a structured array, and one of the kernel's own arguments.
    """
    implementations = IMPLEMENTATIONS[declaration] = {}

    def choose(*argument_types: Any) -> Any:
        dtypes = [kind.dtype for kind in argument_types if hasattr(kind, "dtype")]
        chosen = next(dtype for dtype in (*dtypes, None) if dtype in implementations)
        return implementations[chosen].py_func

    overload(declaration, jit_options=_INLINE_OPTIONS, strict=False)(choose)
    return declaration


def implement(declaration: Function, dtype: np.dtype[Any] | None, helper: Function) -> None:
    """Give a `generic` function its code for one dtype, or with None for all that have no other.

    `helper` is an `inline` function.
    """
    kind = None if dtype is None else numba.from_dtype(dtype)
    if IMPLEMENTATIONS[declaration].setdefault(kind, helper) is not helper:
        raise TypeError(f"{declaration.__name__} already has other code for {dtype}.")
