"""numba's compiler, with two changes: indexing is as cheap as C's, and helpers compile quickly.

numba lets any signed index count from the end, which costs several instructions and a register for
each access and doubles the time of a tight loop. Kernels never use that, so a pass makes every
variable index unsigned. A constant one, such as `words[-1]`, and slices keep their meaning.

numba optimises each function together with all that it calls, and makes machine code of it, so a
helper that lies five calls deep is compiled six times. Here only the kernel is.

Both use private parts of numba. If they cannot be imported, `jit` does without them.
"""

import copy
from typing import Any

from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import ReconstructSSA
from numba.extending import intrinsic


def _unsigned_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.BaseTuple.from_types([_unsigned_type(each) for each in kind])
    return types.uint64 if isinstance(kind, types.Integer) else kind


def _define_unsigned(typing_context: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = context.cast(builder, args[0], index, signature.return_type)
        if context.enable_nrt:
            context.nrt.incref(builder, signature.return_type, result)
        return result

    return _unsigned_type(index)(index), generate


_unsigned = intrinsic(_define_unsigned)


class _UnsignedIndices(FunctionPass):  # type: ignore[misc]
    _name = "gramserve_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                access = statement.value if isinstance(statement, ir.Assign) else statement
                if isinstance(access, ir.SetItem) or getattr(access, "op", None) == "getitem":
                    at = statement.loc
                    function, index = (block.scope.make_temp(at) for _ in range(2))
                    body.append(ir.Assign(ir.Global("unsigned", _unsigned, at), function, at))
                    body.append(
                        ir.Assign(ir.Expr.call(function, [access.index], (), at), index, at)
                    )
                    access.index = index
                body.append(statement)
            block.body = body
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


register_pass(mutates_CFG=False, analysis_only=False)(_UnsignedIndices)


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_UnsignedIndices, ReconstructSSA)
        pipeline.finalize()
        return [pipeline]


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into kernels, and is optimised there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda name, environment: None  # which would write into machine code
        self.state.library = _HelperLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


FUNCTIONS = (_UnsignedIndices.run_pass,)
"""What the kernel cache digests, so that a change to the pass compiles every kernel again."""
