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


class _NewArray(types.Array):  # type: ignore[misc]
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


def new_array_of(dtype: np.dtype[Any]) -> Any:
    """The type, for `entry_point`, of a one-dimensional array that the caller has just made.

    The kernel gets its memory as elements of this dtype, whatever its own is. Nothing is checked.
    """
    kind = numba.from_dtype(dtype)
    return _NewArray(kind, 1, "C", name=f"new array of {kind}")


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

    def kind_with_opaque(self, name: str) -> Any:
        """The type as which a kernel takes this block if it only hands one array on to another.

        That kernel is then compiled once, whatever the array's dtype.
        """
        members = dict(zip(self.kind.fields, self.kind, strict=True))
        members[name] = members[name].copy(dtype=types.uint8)
        return _PinnedTuple(list(members.values()), type(self.value))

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
        address = member.__array_interface__["data"][0]
        numbers = address, *member.shape, *member.strides, member.itemsize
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
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=next(numbers), meminfo=None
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
    return NativeValue(_view(kind, start, size, boxing), is_error=cgutils.is_null(builder, start))


def _unbox_new_array(kind: Any, array: Any, boxing: Any) -> Any:
    """Read the first fields of numpy's `PyArrayObject`, which its C interface has fixed."""
    builder, size = boxing.builder, boxing.pyapi.py_ssize_t
    fields = builder.bitcast(builder.gep(array, [size(object.__basicsize__)]), size.as_pointer())
    start, _, shape, strides = (builder.load(builder.gep(fields, [size(i)])) for i in range(4))
    length, step = (builder.load(builder.inttoptr(at, fields.type)) for at in (shape, strides))
    start = builder.inttoptr(start, boxing.pyapi.cstring)
    return NativeValue(_view(kind, start, builder.mul(length, step), boxing))


def _view(kind: Any, start: Any, size: Any, boxing: Any) -> Any:
    """Emit the code that describes so many bytes as an array, which does not own them."""
    context, builder = boxing.context, boxing.builder
    view, step = context.make_array(kind)(context, builder), size.type(kind.dtype.bitwidth // 8)
    data, length = builder.bitcast(start, view.data.type), builder.udiv(size, step)
    context.populate_array(
        view, data=data, shape=[length], strides=[step], itemsize=step, meminfo=None
    )
    return view._getvalue()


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


def _define_call_at(typing_context: Any, address: Any, *arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention, values = context.call_conv, cgutils.unpack_tuple(builder, args[1])
        pointer = convention.get_function_type(types.none, arguments).as_pointer()
        function = builder.inttoptr(args[0], pointer)
        status, _ = convention.call_function(builder, function, types.none, arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, types.StarArgTuple.from_types(arguments)), generate


call_at: Callable[..., None] = intrinsic(_define_call_at)
"""Call a `shared_kernel` by its `address_of`, with the arguments that follow. None is checked."""

register_model(_Utf8)(models.ArrayModel)
register_model(_NewArray)(models.ArrayModel)
register_model(_PythonBytes)(models.OpaqueModel)
register_model(_PinnedTuple)(models.TupleModel)
unbox(_Utf8)(_unbox_string)
unbox(_NewArray)(_unbox_new_array)
unbox(_PinnedTuple)(_unbox_pinned)
box(_PythonBytes)(lambda kind, reference, boxing: reference)

FUNCTIONS = (_unbox_string, _unbox_new_array, _unbox_pinned)
"""What the kernel cache digests, beside each quick kernel."""
