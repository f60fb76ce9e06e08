"""Numba's compiler, with only the passes that our kernels need. Users' kernels get them all."""

from __future__ import annotations

from typing import Any, ClassVar

from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass

from .linking import EntryLibrary, KernelLibrary
from .lowering import LeanLower


@register_pass(mutates_CFG=False, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name = "rmaccess_lowering"
    lowering_class = LeanLower


# Ours have no closures, exceptions, array expressions or reference counts.
_OUR_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    _LeanLowering,
    typed_passes.NoPythonBackend,
)


class _RememberingTyper:
    """Numba's typing context, which tries dozens of overloads for each `+`, with a memory."""

    _known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, types.Dispatcher):  # which may be a user's, and go
            return self._context.resolve_function_type(function, arguments, keywords)
        return self._recall(self._resolve_call, function, *arguments)

    def resolve_getattr(self, owner: Any, name: str) -> Any:
        return self._recall(self._context.resolve_getattr, owner, name)

    def _resolve_call(self, function: Any, *arguments: Any) -> Any:
        return self._context.resolve_function_type(function, arguments, {})

    def _recall(self, resolve: Any, *question: Any) -> Any:
        if self._known.get(question) is None:
            self._known[question] = resolve(*question)
        return self._known[question]


class KernelCompiler(Compiler):
    """For a kernel that only other kernels call."""

    library: Any = KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        if not self.state.func_id.modname.startswith("rmaccess."):
            return super().define_pipelines()
        self.state.typingctx = _RememberingTyper(self.state.typingctx)
        passes = PassManager("rmaccess")
        for step in _OUR_PASSES:
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class EntryCompiler(KernelCompiler):
    """For one that Python calls."""

    library = EntryLibrary
