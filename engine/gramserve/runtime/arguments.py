"""Cheap ways into a `quick_kernel` and out of it: for a model's arrays, for strings and for bytes.

numba converts each array at each call, and seven of them take as long as looking up an n-gram.
"""

import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeAlias

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, box, intrinsic, models, register_model, unbox

from gramserve.arrays import Array

Utf8: TypeAlias = Any
"""A `str` or `bytes` to the caller, and bytes to the kernel. ASCII is not even copied."""


class _Utf8(types.Array):  # type: ignore[misc]
    pass


class _PythonBytes(types.Opaque):  # type: ignore[misc]
    """A reference to a `bytes` object, which a kernel can only hand on to Python."""


class _PinnedTuple(types.NamedTuple):  # type: ignore[misc]
    def __init__(self, members: list[Any], named_tuple: type) -> None:
        super().__init__(members, named_tuple)
        self.name: str = f"pinned {self.name}"


_BYTES = _PythonBytes("python bytes")
UTF8 = _Utf8(types.uint8, 1, "C", readonly=True, name="UTF-8")
"""The type of a `Utf8`, for `entry_point`."""


class Pinned(bytes):
    """A named tuple, as one block of its arrays' addresses and shapes. Kernels get the tuple.

    Its members are contiguous arrays, floats and None. It holds them, so a file stays mapped for
    as long as anything has its address.
    """

    value: Any
    kind: Any
    """The numba type as which a kernel takes this block."""

    def __new__(cls, value: Any) -> Self:
        pinned = super().__new__(cls, b"".join(map(_describe, value)))
        pinned.value = value
        pinned.kind = _PinnedTuple(list(map(type_of, value)), type(value))
        return pinned

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the tuple, to be pinned again, since a copy's arrays have other addresses."""
        return Pinned, (self.value,)


def type_of(argument: Any) -> Any:
    """The numba type of an argument. An array must be contiguous, and a type stands for itself."""
    if isinstance(argument, Pinned):
        return argument.kind
    if isinstance(argument, np.ndarray):  # `typeof` would spend 10 ms on importing `numpy.ma`
        element, flags = numba.from_dtype(argument.dtype), argument.flags
        return types.Array(element, argument.ndim, "C", readonly=not flags.writeable)
    return argument if isinstance(argument, types.Type) else numba.typeof(argument)


def _describe(member: Array | float | None) -> bytes:
    if isinstance(member, np.ndarray):
        numbers = member.__array_interface__["data"][0], *member.shape, *member.strides
        return struct.pack(f"{len(numbers)}q", *numbers)
    return struct.pack("d", member or 0.0)


def _unbox_member(kind: Any, numbers: Iterator[Any], context: Any, builder: Any) -> Any:
    """Emit the code that rebuilds an array, a float or None from the numbers of `_describe`."""
    if not isinstance(kind, types.Array):
        number = builder.bitcast(next(numbers), context.get_value_type(types.float64))
        return context.get_dummy_value() if kind == types.none else number
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(numbers), array.data.type)
    shape, strides = ([next(numbers) for _ in range(kind.ndim)] for _ in range(2))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _unbox_pinned(kind: Any, pinned: Any, boxing: Any) -> Any:
    context, builder = boxing.context, boxing.builder
    number = context.get_value_type(types.int64)
    block = builder.bitcast(boxing.pyapi.bytes_as_string(pinned), number.as_pointer())
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, block)):
        builder.ret(boxing.pyapi.get_null_object())
    numbers = (builder.load(builder.gep(block, [number(i)])) for i in itertools.count())
    members = [_unbox_member(member, numbers, context, builder) for member in kind]
    return NativeValue(context.make_tuple(builder, kind, members))


def _unbox_string(kind: Any, string: Any, boxing: Any) -> Any:
    builder, python = boxing.builder, boxing.pyapi
    start, size = (
        cgutils.alloca_once(builder, each) for each in (python.cstring, python.py_ssize_t)
    )
    is_bytes = builder.icmp_unsigned(
        "==", python.get_type(string), python.get_c_object("PyBytes_Type")
    )
    with builder.if_else(is_bytes) as (if_bytes, otherwise):
        with if_bytes:
            python.bytes_as_string_and_size(string, start, size)
        with otherwise:
            _, utf8, length = python.string_as_string_and_size(string)
            builder.store(utf8, start)
            builder.store(length, size)
    start, size = builder.load(start), builder.load(size)
    view = boxing.context.make_array(kind)(boxing.context, builder)
    one = size.type(1)
    boxing.context.populate_array(
        view, data=start, shape=[size], strides=[one], itemsize=one, meminfo=None
    )
    return NativeValue(view._getvalue(), is_error=cgutils.is_null(builder, start))


def _define_as_bytes(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        python = context.get_python_api(builder)
        start = builder.bitcast(source.data, python.cstring)
        made = python.bytes_from_string_and_size(start, builder.mul(source.nitems, source.itemsize))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, made)):
            context.call_conv.return_user_exc(builder, MemoryError)
        return made

    return (_BYTES(array), generate) if array.layout == "C" else None


as_bytes: Callable[[Array], bytes] = intrinsic(_define_as_bytes)
"""A copy of an array as `bytes`. Only a `quick_kernel` may make one, and it must return it."""

register_model(_Utf8)(models.ArrayModel)
register_model(_PythonBytes)(models.OpaqueModel)
register_model(_PinnedTuple)(models.TupleModel)
unbox(_Utf8)(_unbox_string)
unbox(_PinnedTuple)(_unbox_pinned)
box(_PythonBytes)(lambda kind, reference, boxing: reference)

FUNCTIONS = (_unbox_string, _unbox_pinned)
"""What the kernel cache digests, beside each quick kernel."""
