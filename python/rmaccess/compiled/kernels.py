"""How the kernels are compiled and cached."""

from __future__ import annotations

import hashlib
import logging
import os
import types
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numba

from ..support.errors import InputError

log = logging.getLogger("rmaccess")

# Kernels allocate nothing. Without Numba's runtime they skip its atomic reference counts, which
# would cost more than the arithmetic.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}


class _Kernel(numba.core.registry.CPUDispatcher):
    """Compiled once for each set of types, where Numba would do so for each constant argument."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(a) for a in arguments], keywords)


def kernel(function: Callable[..., Any], inline: bool = False) -> Any:
    """A step that only other kernels call, and so needs no Python wrapper."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    return _Kernel(function, targetoptions={"nopython": True, **unwrapped, **_OPTIONS})


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A kernel so short that passing its arguments would be a large part of its cost."""
    return kernel(function, inline=True)


def callable_from_python(step: Any) -> Any:
    """A kernel with a Python wrapper, compiled at its first call and not cached."""
    return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(step.py_func)


@cache
def cached_entry(step: Any) -> Any:
    """`callable_from_python`, cached in the user's own folder so that read-only installs work."""
    entry = callable_from_python(step)
    # Numba notices changes only in the entry's own file, so the folder's name covers them all.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_cache_folder())
    try:
        entry.enable_caching()
    except RuntimeError:
        log.warning("no cache folder is writable, so every start compiles: set NUMBA_CACHE_DIR")
    finally:
        numba.config.CACHE_DIR = usual
    return entry


def compile_now(*calls: tuple[Any, tuple[Any, ...]]) -> list[Callable[..., Any]]:
    """Load or compile each entry for its arguments' types, saying so if it has to compile.

    The functions returned never compile again. They take exactly those types and check nothing.
    """
    with numba.core.event.install_listener("numba:compile", _Announcer()):
        return [entry.compile(tuple(map(numba.typeof, arguments))) for entry, arguments in calls]


def with_replacements(step: Any, replacements: Mapping[str, Any]) -> Any:
    """A copy of kernel `step` that calls the replacements, by name, in place of our kernels."""
    used: set[str] = set()

    @cache
    def rebuild(step: Any) -> Any:
        function, swaps = step.py_func, {}
        for name in function.__code__.co_names:
            callee = function.__globals__.get(name)
            if isinstance(callee, numba.core.dispatcher.Dispatcher):
                used.add(name)
                swaps[name] = replacements.get(name) or rebuild(callee)
        if all(function.__globals__[name] is callee for name, callee in swaps.items()):
            return step
        copy = types.FunctionType(function.__code__, function.__globals__ | swaps)
        # Under the same name its machine code could be confused with the cached original's.
        copy.__qualname__ += "_with_replacements"
        return kernel(copy)

    rebuilt = rebuild(step)
    if unknown := sorted(set(replacements) - used):
        raise InputError(f"the engine has no kernel called {', '.join(unknown)}")
    return rebuilt


class _Announcer(numba.core.event.Listener):
    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            log.warning("compiling the decoder for this machine; it takes up to a minute, once")

    def on_end(self, _: Any) -> None:
        pass


def _cache_folder() -> Path:
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(numba.config.CACHE_DIR or home, "gr-rmaccess", digest.hexdigest()[:16])
