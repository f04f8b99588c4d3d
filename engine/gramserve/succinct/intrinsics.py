"""Machine operations that numba does not offer.

All integers in kernels are int64, because numba turns a mix of signed and unsigned into a float.
The operations that treat them as unsigned are here.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gramserve.arrays import Array, Ints
from gramserve.runtime.jit import inline

BLANKS = b" \t\r\n"
VECTOR_BYTES = 64
"""How many bytes `blank_mask` and `at_least_mask` test at once."""
OVERRUN = 8
"""How many entries past its result `append_ones` may write."""

_I1, _I8, _I32, _I64, _I128 = (ir.IntType(bits) for bits in (1, 8, 32, 64, 128))
_VECTOR = ir.VectorType(_I8, VECTOR_BYTES)


def _unary(result: Any, emit: Callable[..., Any], argument: Any = types.int64) -> Any:
    def define(typing_context: Any, a: Any) -> Any:
        return result(argument), lambda context, builder, _, args: emit(builder, *args)

    return intrinsic(define)


def _binary(emit: Callable[..., Any]) -> Any:
    def define(typing_context: Any, a: Any, b: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda context, builder, _, args: emit(builder, *args)

    return intrinsic(define)


def _on_memory(result: Any, emit: Callable[..., Any]) -> Any:
    def define(typing_context: Any, memory: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array = context.make_array(signature.args[0])(context, builder, args[0])
            return emit(context, builder, array, args[1])

        return result(memory, types.int64), generate

    return intrinsic(define)


def _emit_high_product(builder: Any, a: Any, b: Any) -> Any:
    product = builder.mul(builder.zext(a, _I128), builder.zext(b, _I128))
    return builder.trunc(builder.lshr(product, _I128(64)), _I64)


def _emit_load(
    context: Any, builder: Any, array: Any, offset: Any, kind: Any = _I64, *, clamp: bool = True
) -> Any:
    last = builder.sub(array.nitems, _I64(context.get_abi_sizeof(kind)))
    if context.enable_boundscheck:
        # Hidden from LLVM, which would work out a loop's exit with a division that numba lacks.
        offset = builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [offset], False)
    outside = builder.icmp_unsigned(">", offset, last)
    if context.enable_boundscheck:
        with cgutils.if_unlikely(builder, outside):
            context.call_conv.return_user_exc(builder, IndexError, ("load is out of bounds",))
    address = builder.gep(array.data, [builder.select(outside, last, offset) if clamp else offset])
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


def _emit_blank_mask(context: Any, builder: Any, array: Any, offset: Any) -> Any:
    data = _emit_load(context, builder, array, offset, _VECTOR)
    masks = (builder.icmp_unsigned("==", data, _VECTOR([blank] * VECTOR_BYTES)) for blank in BLANKS)
    return builder.bitcast(functools.reduce(builder.or_, masks), _I64)


def _define_at_least_mask(typing_context: Any, memory: Any, offset: Any, least: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        data = _emit_load(context, builder, array, args[1], _VECTOR)
        first = builder.insert_element(_VECTOR(None), builder.trunc(args[2], _I8), _I32(0))
        every = builder.shuffle_vector(first, first, ir.VectorType(_I32, VECTOR_BYTES)(None))
        return builder.bitcast(builder.icmp_unsigned(">=", data, every), _I64)

    return types.int64(memory, types.int64, types.int64), generate


def _emit_prefetch(context: Any, builder: Any, array: Any, offset: Any) -> Any:
    address = builder.gep(array.data, [offset])
    kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # The second level can wait for more lines at once than the first: twice the reads per second.
    for_reading, into_second_level, as_data = _I32(0), _I32(2), _I32(1)
    builder.call(function, [address, for_reading, into_second_level, as_data])
    return context.get_dummy_value()


def on_stack(element: str, *shape: int) -> Callable[[], Array]:
    """Make a function that gives an uncleared array, which lasts until its caller returns.

    That costs nothing, and the compiler can keep a small one in registers.
    """
    kind = types.Array(getattr(types, element), len(shape), "C")
    size = kind.dtype.bitwidth // 8
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), math.prod(shape))
        array = context.make_array(kind)(context, builder)
        lengths, steps = ([_I64(number) for number in each] for each in (shape, strides))
        context.populate_array(
            array, data=data, shape=lengths, strides=steps, itemsize=_I64(size), meminfo=None
        )
        return array._getvalue()

    made: Callable[[], Array] = intrinsic(lambda typing_context: (kind(), generate))
    return made


def _define_allocate(typing_context: Any, element: Any, *shape: Any) -> Any:
    kind = types.Array(element.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lengths, steps = cgutils.unpack_tuple(builder, args[1]), [_I64(kind.dtype.bitwidth // 8)]
        for length in reversed(lengths):
            steps.insert(0, builder.mul(length, steps[0]))
        owner = context.nrt.meminfo_alloc_aligned(builder, steps[0], VECTOR_BYTES)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(context.nrt.meminfo_data(builder, owner), array.data.type)
        context.populate_array(
            array, data=data, shape=lengths, strides=steps[1:], itemsize=steps[-1], meminfo=owner
        )
        return array._getvalue()

    return kind(element, types.StarArgTuple.from_types([types.int64] * len(shape))), generate


allocate: Callable[..., Array] = intrinsic(_define_allocate)
"""`allocate(np.int32, 2, 3)` is `np.empty((2, 3), np.int32)`, without its tenth of a second of
compiling. It is for the kernels that a first query waits for."""


times: Callable[[int, int], int] = _binary(lambda builder, a, b: builder.mul(a, b))
"""The low half of a product: it wraps."""

subtract: Callable[[int, int], int] = _binary(lambda builder, a, b: builder.sub(a, b))
"""A difference that wraps."""

high_product: Callable[[int, int], int] = _binary(_emit_high_product)
"""The high half of an unsigned product. `high_product(hash, n)` is uniform below n."""

shift_right: Callable[[int, int], int] = _binary(lambda builder, a, b: builder.lshr(a, b))
"""A shift that brings in zeros."""

as_float: Callable[[int], float] = _unary(
    types.float32, lambda builder, a: builder.bitcast(builder.trunc(a, _I32), ir.FloatType())
)
"""The float32 whose bit pattern is an integer's low half."""

as_double: Callable[[int], float] = _unary(
    types.float64, lambda builder, a: builder.bitcast(a, ir.DoubleType())
)
"""The float64 whose bit pattern is an integer's."""

bits_of: Callable[[float], int] = _unary(
    types.int64, lambda builder, a: builder.bitcast(a, _I64), types.float64
)
"""The inverse of `as_double`."""

load: Callable[[Any, int], int] = _on_memory(types.int64, _emit_load)
"""The little-endian 64 bits at any byte offset of a byte array that is at least 8 long.

An offset outside the array reads its last 8 bytes, so that no content of a file, even one with
good checksums, can lead a kernel outside the map. With bounds checking on, it raises.
"""

load_within: Callable[[Any, int], int] = _on_memory(
    types.int64, functools.partial(_emit_load, clamp=False)
)
"""`load`, for an offset that the caller has made sure of."""

prefetch: Callable[[Any, int], None] = _on_memory(types.void, _emit_prefetch)
"""Start fetching the cache line at an offset of an array. A bad offset does no harm."""

blank_mask: Callable[[Any, int], int] = _on_memory(types.int64, _emit_blank_mask)
"""A bit for each of the 64 bytes at an offset, set where it is one of `BLANKS`. See `load`."""

at_least_mask: Callable[[Any, int, int], int] = intrinsic(_define_at_least_mask)
"""A bit for each of the 64 bytes at an offset, set where it is at least the given byte."""

bit_length: Callable[[int], int] = _unary(
    types.int64, lambda builder, a: builder.sub(_I64(64), builder.ctlz(a, _I1(0)))
)
"""The bits that an unsigned integer needs, which is 0 for 0."""

trailing_zeros: Callable[[int], int] = _unary(
    types.int64, lambda builder, a: builder.cttz(a, _I1(0))
)
"""The index of the lowest set bit, or 64 if there is none."""

count_ones: Callable[[int], int] = _unary(types.int64, lambda builder, a: builder.ctpop(a))
"""How many bits are set."""

without_lowest_one: Callable[[int], int] = _unary(
    types.int64, lambda builder, a: builder.and_(a, builder.sub(a, _I64(1)))
)
"""An integer with its lowest set bit cleared."""

as_int: Callable[[Any], int] = _unary(types.int64, lambda builder, a: a)
"""Any integer as an int64. numba's `int` leaves an unsigned one unsigned."""

one_if: Callable[[bool], int] = _unary(types.int64, lambda builder, a: a)
"""1 if a condition holds, and else 0: for hot loops, where a branch could not be predicted.

On an AMD EPYC, with random conditions, a store that depends on this takes 0.4 ns, and a store under
an `if` takes 4 to 5 ns. An `if` that only adds to a local counter is compiled without a branch.
"""


@inline
def append_ones(mask: int, base: int, positions: Ints, count: int) -> int:
    """Append `base` plus the index of each set bit to a list of `count`. Return the new count.

    `positions` holds the list, and needs `OVERRUN` spare entries. It costs one store for each set
    bit.
    """
    filled = count + count_ones(mask)
    while count < filled:  # in eights, which makes the loop's length easier to predict
        for step in range(OVERRUN):
            positions[count + step] = base + trailing_zeros(mask)
            mask = without_lowest_one(mask)
        count += OVERRUN
    return filled
