"""Compiling a tree of kernels as one program.

Numba would link, optimise and generate each kernel again inside every caller, level by level.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HAS_NEW_PASSES = numba.version_info.short >= (0, 62)


class _QuickLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only what makes the code small enough to link quickly."""
        if not _HAS_NEW_PASSES:
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class _EntryLibrary(_QuickLibrary):
    def _optimize_final_module(self) -> None:
        """Once, since kernels have no reference counts to prune between two passes."""
        if not _HAS_NEW_PASSES:
            return super()._optimize_final_module()
        for function in self._final_module.functions:
            # Private callees lose the many words of each array argument that they do not use.
            if function.linkage == llvm.Linkage.linkonce_odr and not function.is_declaration:
                function.linkage = llvm.Linkage.internal
        level = min(int(numba.config.OPT), 2)  # the third only takes longer
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, opt=level)
        passes.run(self._final_module, builder)


class _LinkOnlyLibrary(_QuickLibrary):
    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized, self._whole = True, None

    def _get_module_for_linking(self) -> Any:
        """With all that it calls, each linked once."""
        if self._whole is None:
            libraries, self._whole = [self], super()._get_module_for_linking().clone()
            for library in libraries:
                if isinstance(library, _LinkOnlyLibrary):
                    callees = dict.fromkeys(library._linking_libraries)
                    libraries += [callee for callee in callees if callee not in libraries]
            for library in libraries[1:]:
                self._whole.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
        return self._whole

    def get_pointer_to_function(self, _: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)


class _NoEnvironment:
    """A code generator that skips pointing machine code at its Python globals, as there is none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class LinkOnlyCompiler(Compiler):
    """For a kernel that only other kernels call."""

    library: Any = _LinkOnlyLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class EntryCompiler(LinkOnlyCompiler):
    """For one that Python calls."""

    library = _EntryLibrary
