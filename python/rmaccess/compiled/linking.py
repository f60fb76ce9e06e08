"""Linking a tree of kernels as one program.

Numba would link, optimise and generate each kernel again inside every caller, level by level.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary

_HAS_NEW_PASSES = numba.version_info.short >= (0, 62)


class _QuickLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        _keep_loops_rolled(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only what makes the code small enough to link quickly."""
        if not _HAS_NEW_PASSES:
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class KernelLibrary(_QuickLibrary):
    """Of a kernel that only other kernels call. It never becomes machine code by itself."""

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a function that a user has compiled with Numba alone."""
        whole = self._final_module.clone()
        _link_callees(self, whole)
        for function in whole.functions:
            if function.linkage == llvm.Linkage.external and not function.is_declaration:
                function.linkage = llvm.Linkage.linkonce_odr
        return whole

    def get_pointer_to_function(self, _: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)


class EntryLibrary(_QuickLibrary):
    """Of a kernel that Python calls."""

    def finalize(self) -> None:
        module = self._final_module
        exported = {function.name for function in module.functions if not function.is_declaration}
        _link_callees(self, module)
        for function in module.functions:
            # Private callees lose the many words of each array argument that they do not use.
            if not function.is_declaration and function.name not in exported:
                function.linkage = llvm.Linkage.internal
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once, since kernels have no reference counts to prune between two passes."""
        if not _HAS_NEW_PASSES:
            return super()._optimize_final_module()
        level = min(int(numba.config.OPT), 1)  # with explicit vectors, the others only take longer
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, opt=level)
        passes.run(self._final_module, builder)


def _link_callees(caller: Any, module: Any) -> None:
    """Add each function that `caller` reaches to `module`, once."""
    libraries = [caller]
    for library in libraries:
        if library is caller or isinstance(library, KernelLibrary):
            libraries += [
                c for c in dict.fromkeys(library._linking_libraries) if c not in libraries
            ]
    kernels = [k._final_module.clone() for k in libraries[1:] if isinstance(k, KernelLibrary)]
    while len(kernels) > 1:  # in pairs, since each link scans all of the module that it adds to
        for first, second in zip(kernels[::2], kernels[1::2], strict=False):
            first.link_in(second)
        kernels = kernels[::2]
    if kernels:
        module.link_in(kernels[0])
    for helper in libraries[1:]:  # last, since LLVM leaves out those that nothing calls yet
        if not isinstance(helper, KernelLibrary):
            module.link_in(helper._get_module_for_linking(), preserve=True)


def _keep_loops_rolled(module: Any) -> None:
    """Unrolling loops of unknown length doubles the code, and ours are too short to gain by it."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")])
    loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    loop.operands = loop, hint  # LLVM wants it to name itself first
    for function in module.functions:
        earlier = set()
        for block in function.blocks:
            earlier.add(block)
            if any(isinstance(to, ir.Block) and to in earlier for to in block.terminator.operands):
                block.terminator.set_metadata("llvm.loop", loop)


class _NoEnvironment:
    """A code generator that skips pointing machine code at its Python globals, as there is none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass
