"""A digest of everything that a kernel's machine code is made from.

It is taken from the objects that this process has loaded, which are what numba compiles, and never
from source files, which an upgrade may have replaced since. Starting at the kernel, it follows
every global, closure variable and default that the code names. So it does not matter where a helper
or a constant is defined, or how it was imported.

Whatever cannot be described in full raises `UnknownCodeError`, and that kernel is not cached.
"""

import enum
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
import xxhash

COMPILED: dict[Any, str] = {}
"""Each dispatcher that `jit` has made, with its options."""
IMPLEMENTATIONS: dict[Any, dict[Any, Any]] = {}
"""For each generic function, its implementation for each `kind_of` argument."""

_LIBRARIES = frozenset({"numba", "llvmlite", "numpy", *sys.stdlib_module_names})
"""The cache's key has their versions, so their names are enough here."""
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)


class UnknownCodeError(Exception):
    """A kernel depends on something whose changes the digest would not show."""


class _Description(NamedTuple):
    """One function: its code and the values that it names, and the functions that it names."""

    text: str
    callees: list[Any]


_first_seen: dict[Any, _Description] = {}


def fingerprint(roots: Iterable[Any], argument_types: Iterable[Any]) -> str:
    """Digest some functions and all that they reach, as compiled for these numba types."""
    types = [part for argument in argument_types for part in _type_parts(argument)]
    digest = xxhash.xxh3_128(repr(list(map(_describe_type, types))).encode())
    queue = list(roots)
    for function in queue:
        if function in IMPLEMENTATIONS:
            text, callees = "generic", _implementations_for(function, types)
        else:
            text, callees = _describe_unchanged(function)
        queue += [callee for callee in dict.fromkeys(callees) if callee not in queue]
        digest.update(ascii((text, list(map(queue.index, callees)))).encode())
    return digest.hexdigest()


def digest_of_code(*modules: dict[str, Any]) -> str:
    """Digest the code alone of the functions and methods that some modules' globals define."""
    own = [
        value
        for names in modules
        for value in names.values()
        if getattr(value, "__module__", None) == names["__name__"]
    ]
    own += [member for value in own if isinstance(value, type) for member in vars(value).values()]
    codes = [_describe_code(value.__code__) for value in own if isinstance(value, FunctionType)]
    return xxhash.xxh3_128_hexdigest(repr(codes).encode())


def kind_of(argument_type: Any) -> Any:
    """What chooses a generic function's code: a named tuple's class, or an array's element type."""
    if isinstance(argument_type, numba.types.BaseNamedTuple):
        return argument_type.instance_class
    return getattr(argument_type, "dtype", argument_type)


def _type_parts(kind: Any) -> Iterator[Any]:
    yield kind
    if isinstance(kind, numba.types.BaseTuple):
        for member in kind:
            yield from _type_parts(member)
    elif isinstance(kind, numba.types.Array):
        yield kind.dtype


def _describe_type(kind: Any) -> str:
    if isinstance(kind, numba.types.Callable):
        raise UnknownCodeError(f"an argument is a function, {kind}")
    if isinstance(kind, numba.types.BaseNamedTuple):  # its own text leaves out the fields' names
        return f"{kind} {kind.instance_class.__module__} {kind.fields}"
    return str(kind)


def _implementations_for(generic: Any, types: list[Any]) -> list[Any]:
    """Give the implementations of a generic function that arguments of these types can reach.

    Only the kinds among the arguments count, so that loading others changes no key.
    """
    implementations = IMPLEMENTATIONS[generic]
    chosen = [implementations[kind] for kind in map(kind_of, types) if kind in implementations]
    if None in implementations and any(isinstance(kind, numba.types.Record) for kind in types):
        chosen.append(implementations[None])
    return chosen or list(implementations.values())


def _describe_unchanged(function: Any) -> _Description:
    """Describe a function, or raise `UnknownCodeError` if it differs from when it was first seen.

    numba keeps a helper as it first compiled it, so a global that has changed is ambiguous.
    """
    description = _describe_function(function)
    if _first_seen.setdefault(function, description) != description:
        raise UnknownCodeError(f"a value that {function.__name__} uses has been changed")
    return description


def _describe_function(function: Any) -> _Description:
    source = function.py_func if function in COMPILED else function
    code, names = _describe_code(source.__code__)
    values = [source.__globals__[name] for name in names if name in source.__globals__]
    values += [cell.cell_contents for cell in source.__closure__ or () if _is_filled(cell)]
    values += [source.__defaults__, source.__kwdefaults__]
    reader = _ValueReader(names, in_kernel=function in COMPILED)
    parts = source.__module__, source.__qualname__, COMPILED.get(function), code
    return _Description(f"{parts} {reader.describe(values)}", reader.callees)


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


@functools.cache
def _describe_code(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """Return a digest of the code and of that nested in it, and every name that they use."""
    names = list(code.co_names)
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            text, nested_names = _describe_code(constant)
            names += nested_names
        else:
            text = _ValueReader((), in_kernel=False).describe(constant)
        constants.append(text)
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    parts = code.co_code, code.co_exceptiontable, code.co_freevars, arguments, names, constants
    return xxhash.xxh3_128_hexdigest(ascii(parts).encode()), tuple(dict.fromkeys(names))


class _ValueReader:
    """Describes the values that one function names, and collects the functions among them."""

    def __init__(self, names: tuple[str, ...], *, in_kernel: bool) -> None:
        self._names = names
        self._in_kernel = in_kernel
        self._modules: set[ModuleType] = set()
        self.callees: list[Any] = []

    def describe(self, value: Any) -> str:
        if isinstance(value, enum.Enum):
            return f"{self._class(type(value))}.{value.name}"
        if isinstance(value, _PLAIN):
            return f"{type(value).__name__} {value!r}"
        if isinstance(value, tuple | list):
            return f"{self._class(type(value))}({', '.join(map(self.describe, value))})"
        if isinstance(value, set | frozenset):
            return str(sorted(map(self.describe, value)))
        if isinstance(value, dict):
            return self.describe(list(value.items()))
        if isinstance(value, np.ndarray):
            content = xxhash.xxh3_128_hexdigest(value.tobytes())
            return f"{self.describe(value.dtype)} {value.shape} {value.strides} {content}"
        if isinstance(value, np.dtype) and not (value.names or value.hasobject):
            return value.str
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, functools.partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, numba.types.Type) or _package_of(type(value)) == "llvmlite":
            return str(value)
        return self._function(value)

    def _module(self, module: ModuleType) -> str:
        """Describe a module by those of its attributes whose names the function uses."""
        if module.__name__.partition(".")[0] in _LIBRARIES or module in self._modules:
            return module.__name__
        self._modules.add(module)
        return self.describe({name: getattr(module, name, None) for name in self._names})

    def _class(self, kind: Any) -> str:
        name = f"{kind.__module__}.{kind.__qualname__}"
        if _package_of(kind) in _LIBRARIES:
            return name
        if issubclass(kind, enum.Enum):
            return f"{name} {self.describe({member.name: member.value for member in kind})}"
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return f"{name} {kind._fields} {self.describe(kind._field_defaults)}"
        if issubclass(kind, Exception):
            return name
        raise UnknownCodeError(f"it uses the class {name}")

    def _function(self, value: Any) -> str:
        if not callable(value):
            raise UnknownCodeError(f"it uses a {type(value).__name__}")
        if value in COMPILED or value in IMPLEMENTATIONS:
            return self._callee(value)
        if _is_intrinsic(value):
            return "intrinsic " + self._callee(value.__wrapped__)
        if _package_of(value) in _LIBRARIES and hasattr(value, "__name__"):
            return f"{_package_of(value)}.{value.__name__}"
        # A kernel can call a plain function only through an overload, which may be anywhere.
        if isinstance(value, FunctionType) and not self._in_kernel:
            return self._callee(value)
        raise UnknownCodeError(f"it uses {value!r}, which was not compiled by gramserve")

    def _callee(self, function: Callable[..., Any]) -> str:
        self.callees.append(function)
        return "function"


def _package_of(thing: Any) -> str:
    module = "numpy" if isinstance(thing, np.ufunc) else getattr(thing, "__module__", None)
    return str(module).partition(".")[0]


def _is_intrinsic(value: Any) -> bool:
    return type(value) is _INTRINSIC_CLASS and hasattr(value, "__wrapped__")


_INTRINSIC_CLASS = type(numba.extending.intrinsic(lambda typing_context: None))
