"""How a kernel's statements become LLVM's instructions, where numba's own way is slow.

numba lets any signed index count from the end, which costs several instructions and a register for
each access and doubles the time of a tight loop. Kernels never use that, so every variable index is
unsigned here. A constant one, such as `words[-1]`, and slices keep their meaning.

The rest only saves time in compiling, which grows with the number of instructions that are emitted.
numba copies a whole array's description through memory for each element that is read.
"""

import functools
import operator
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

_NUMBERS = types.Number, types.Boolean
_SCALARS = *_NUMBERS, types.Record


@functools.cache
def signature_of(typing_context: Any, operation: Any, operands: tuple[Any, ...]) -> Any:
    """Type an operator. Finding the rule for these operands' types takes numba a millisecond."""
    return typing_context.resolve_function_type(operation, operands, {})


def _unsigned(kind: Any) -> Any:
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.BaseTuple.from_types([_unsigned(each) for each in kind])
    return types.uint64 if isinstance(kind, types.Integer) else kind


def _is_element(array: Any, index: Any) -> bool:
    """Whether an index of this type picks one element of an array of that type."""
    indices = index if isinstance(index, types.BaseAnonymousTuple) else [index]
    return (
        isinstance(array, types.Array)
        and isinstance(array.dtype, _SCALARS)
        and len(indices) == array.ndim
        and all(isinstance(each, types.Integer) for each in indices)
    )


def _is_natural(index: Any) -> bool:
    """Whether a constant index has only numbers that count from the start."""
    indices = index if isinstance(index, tuple) else [index]
    return all(isinstance(each, int) and each >= 0 for each in indices)


class KernelLowering(Lower):  # type: ignore[misc]
    def lower_expr(self, result: Any, expr: Any) -> Any:
        is_static = expr.op == "static_getitem" and expr.index_var and _is_natural(expr.index)
        if expr.op == "getitem" or is_static:
            if isinstance(self.typeof(expr.value.name), types.Array):
                return self._read(result, expr, expr.index_var if is_static else expr.index)
        elif expr.op == "call" and self._is_length_of_array(expr):
            return self._field(expr.args[0], "shape", 0)
        return super().lower_expr(result, expr)

    def lower_inst(self, statement: Any) -> None:
        is_static = isinstance(statement, ir.StaticSetItem) and _is_natural(statement.index)
        is_write = is_static or isinstance(statement, ir.SetItem)
        if is_write and isinstance(self.typeof(statement.target.name), types.Array):
            self._write(statement, statement.index_var if is_static else statement.index)
        else:
            super().lower_inst(statement)

    def lower_binop(self, result: Any, expr: Any, operation: Any) -> Any:
        """numba first looks for code that is special to a constant, which only a power has."""
        signature, cast = self.fndesc.calltypes[expr], self.context.cast
        is_plain = all(isinstance(kind, _NUMBERS) for kind in signature.args)
        if operation in (operator.pow, operator.ipow) or not is_plain:
            return super().lower_binop(result, expr, operation)
        operands = [
            cast(self.builder, self.loadvar(operand.name), self.typeof(operand.name), kind)
            for operand, kind in zip((expr.lhs, expr.rhs), signature.args, strict=True)
        ]
        value = self._code_of(operation, signature.args)(self.builder, operands)
        return cast(self.builder, value, signature.return_type, result)

    def _is_length_of_array(self, call: Any) -> bool:
        is_len = getattr(self.typeof(call.func.name), "typing_key", None) is len
        return is_len and isinstance(self.typeof(call.args[0].name), types.Array)

    def _read(self, result: Any, expr: Any, index: Any) -> Any:
        array, item = self.typeof(expr.value.name), self.fndesc.calltypes[expr].return_type
        if _is_element(array, self.typeof(index.name)):
            value = load_item(self.context, self.builder, array, self._address(expr.value, index))
        else:
            value = self._index_by_numba(operator.getitem, expr.value, index)
        return self.context.cast(self.builder, value, item, result)

    def _write(self, statement: Any, index: Any) -> None:
        array, given = self.typeof(statement.target.name), self.typeof(statement.value.name)
        is_element = _is_element(array, self.typeof(index.name))
        item = array.dtype if is_element else self.fndesc.calltypes[statement].args[2]
        value = self.context.cast(self.builder, self.loadvar(statement.value.name), given, item)
        if is_element:
            address = self._address(statement.target, index)
            store_item(self.context, self.builder, array, value, address)
        else:
            self._index_by_numba(operator.setitem, statement.target, index, (item, value))

    def _index_by_numba(
        self, operation: Any, array: Any, index: Any, *others: tuple[Any, Any]
    ) -> Any:
        """Read or write a row or a slice. `others` are further arguments' types and values."""
        whole = self.typeof(array.name), self.loadvar(array.name)
        kinds, values = zip(whole, self._index(index), *others, strict=True)
        return self._code_of(operation, kinds)(self.builder, values)

    def _code_of(self, operation: Any, kinds: tuple[Any, ...]) -> Any:
        typing_context = self.context.typing_context
        function = typing_context.resolve_value_type(operation)
        return self.context.get_function(function, signature_of(typing_context, function, kinds))

    def _index(self, index: Any) -> tuple[Any, Any]:
        """Give an index as unsigned: its type and its value."""
        given = self.typeof(index.name)
        kind = _unsigned(given)
        return kind, self.context.cast(self.builder, self.loadvar(index.name), given, kind)

    def _address(self, array: Any, index: Any) -> Any:
        kind, (_, value) = self.typeof(array.name), self._index(index)
        is_tuple = not isinstance(value.type, llvm.IntType)
        indices = cgutils.unpack_tuple(self.builder, value) if is_tuple else [value]
        is_checked, is_contiguous = self.context.enable_boundscheck, kind.layout == "C"
        axes = range(kind.ndim)
        shape = [self._field(array, "shape", axis) if axis or is_checked else None for axis in axes]
        strides = [None if is_contiguous else self._field(array, "strides", axis) for axis in axes]
        place = self._field(array, "data"), shape, strides, kind.layout, indices
        return cgutils.get_item_pointer2(self.context, self.builder, *place, boundscheck=is_checked)

    def _field(self, array: Any, name: str, *axis: int) -> Any:
        """One number of an array's description."""
        model = self.context.data_model_manager[self.typeof(array.name)]
        path = [model.get_field_position(name), *axis]
        value = self.builder.extract_value(self.loadvar(array.name), path)
        if name == "shape":  # the optimiser makes better loops if it knows this
            self.builder.assume(self.builder.icmp_signed(">=", value, value.type(0)))
        return value
