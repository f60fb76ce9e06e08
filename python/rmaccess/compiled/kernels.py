"""Declaring kernels, and replacing them by name."""

from __future__ import annotations

import dis
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

import numba

from ..support.errors import InputError
from .passes import EntryCompiler, KernelCompiler

_T = TypeVar("_T")
# A kernel only reads its arguments, unless they are marked with one of these. A test checks it.
Written = Annotated[_T, "written"]
Scratch = Annotated[_T, "scratch"]  # means nothing before the call or after it

# Kernels allocate nothing. Without Numba's runtime they skip its atomic reference counts, which
# would cost more than the arithmetic.
OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}


class _Kernel(numba.core.registry.CPUDispatcher):
    """Compiled once for each set of types, where Numba would do so for each constant argument."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(a) for a in arguments], keywords)

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"Python cannot call {self.__name__} without `callable_from_python`")


def kernel(function: Callable[..., Any], inline: bool = False) -> Any:
    """A step that only other kernels call, and so needs no Python wrapper."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    options = {"nopython": True, **unwrapped, **OPTIONS}
    return _Kernel(function, targetoptions=options, pipeline_class=KernelCompiler)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A kernel so short that passing its arguments would be a large part of its cost."""
    return kernel(function, inline=True)


def callable_from_python(step: Any) -> Any:
    """A kernel with a Python wrapper, compiled at its first call and not cached."""
    return numba.njit(no_cfunc_wrapper=True, pipeline_class=EntryCompiler, **OPTIONS)(step.py_func)


def globals_used(step: Any) -> Iterator[tuple[str, Any]]:
    function = step.py_func
    for instruction in dis.get_instructions(function):  # co_names has attributes' names too
        if (
            instruction.opname == "LOAD_GLOBAL"
            and (name := instruction.argval) in function.__globals__
        ):
            yield name, function.__globals__[name]


def is_kernel(value: Any) -> bool:
    return isinstance(value, numba.core.dispatcher.Dispatcher)


def with_replacements(step: Any, replacements: Mapping[str, Any]) -> Any:
    """A copy of kernel `step` that calls the replacements, by name, in place of our kernels."""
    used: set[str] = set()

    @cache
    def rebuild(step: Any) -> Any:
        callees = {name: value for name, value in globals_used(step) if is_kernel(value)}
        used.update(callees)
        swaps = {name: replacements.get(name) or rebuild(value) for name, value in callees.items()}
        if all(swaps[name] is value for name, value in callees.items()):
            return step
        function = step.py_func
        copy = types.FunctionType(function.__code__, function.__globals__ | swaps)
        # Under the same name its machine code could be confused with the cached original's.
        copy.__qualname__ += "_with_replacements"
        return kernel(copy, step.targetoptions.get("forceinline", False))

    rebuilt = rebuild(step)
    if unknown := sorted(set(replacements) - used):
        raise InputError(f"the engine has no kernel called {', '.join(unknown)}")
    return rebuilt
