"""numba's compiler, cut down to what kernels need, so that they compile much sooner.

- The passes for features that no kernel uses are left out.
- numba optimises each function together with all that it calls, and makes machine code of it, so a
  helper that lies five calls deep is compiled six times. Here only the kernel is, and only once.
- numba compiles a helper again for each constant that it is called with. Here the optimiser sees
  the constant, when it inlines the helper.

This and `lowering` use private parts of numba. If they cannot be imported, `jit` does without them.
"""

import copy
import operator
from types import CodeType
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import CPUCodegen, JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.utils import OPERATORS_TO_BUILTINS

from gramserve.runtime import lowering
from gramserve.runtime.fingerprint import digest_of_code

_HAS_PASS_BUILDER = hasattr(CPUCodegen, "_pass_builder")  # numba 0.61 drives LLVM in an older way
_OPERATORS = {*OPERATORS_TO_BUILTINS, operator.getitem, len}
_UNUSED_PASSES = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
}


class _RememberingOperators:
    """A typing context that works out each operator's signature once for each set of operands."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if getattr(function, "typing_key", None) in _OPERATORS:
            return lowering.signature_of(self._context, function, tuple(arguments))
        return self._context.resolve_function_type(function, arguments, keywords)

    def resolve_setitem(self, *operands: Any) -> Any:
        function = self._context.resolve_value_type(operator.setitem)
        return lowering.signature_of(self._context, function, operands)


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "gramserve_lowering"
    lowering_class = lowering.KernelLowering


register_pass(mutates_CFG=True, analysis_only=False)(_Lowering)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that goes through the whole optimiser once, where numba takes it through three times."""

    def _optimize_functions(self, module: Any) -> None:
        """Clear away most of what numba has emitted, before it is copied into its callers."""
        if not _HAS_PASS_BUILDER:
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        if not _HAS_PASS_BUILDER:
            super()._optimize_final_module()
            return
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Code that is only ever linked into kernels, and is optimised there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        unused = set(_UNUSED_PASSES)
        if not self.state.flags.nrt:  # it marks where each reference is to be released
            unused.add(typed_passes.IRLegalization)
        if any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts):
            unused.remove(untyped_passes.InlineClosureLikes)  # which a comprehension needs
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in unused
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _RememberingOperators(self.state.typingctx)
        self.state.library = self._new_library(function.__qualname__)
        return super().compile_extra(function)

    def _new_library(self, name: str) -> Any:
        library = _KernelLibrary(self.state.targetctx.codegen(), name)
        library.enable_object_caching()
        return library


class HelperCompiler(KernelCompiler):
    def _new_library(self, name: str) -> Any:
        codegen = copy.copy(self.state.targetctx.codegen())
        codegen.set_env = lambda name, environment: None  # which would write into machine code
        return _HelperLibrary(codegen, name)


def ignore_constants(dispatcher: Any) -> None:
    """Have a function compiled for its arguments' types alone, when a kernel calls it."""
    template_for = dispatcher.get_call_template

    def get_call_template(arguments: Any, keywords: Any) -> Any:
        plain = {name: types.unliteral(kind) for name, kind in dict(keywords).items()}
        return template_for(tuple(map(types.unliteral, arguments)), plain)

    dispatcher.get_call_template = get_call_template


DIGEST = digest_of_code(vars(lowering), globals())
"""It is in the key of the kernel cache, so that a change here compiles every kernel again."""
