"""Machine code for kernels, kept in the user's cache folder and shared by all installs.

Numba's own cache is keyed by the source file's path and time, and misses changes in callees.
"""

from __future__ import annotations

import gc
import hashlib
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .kernels import callable_from_python, globals_used, is_kernel
from .store import Store

log = logging.getLogger("rmaccess")

_loaded: dict[tuple[Any, ...], Any] = {}
_loading = threading.Lock()


def machine_code(step: Any, *examples: Any, notice: str = "") -> Callable[..., Any]:
    """Kernel `step` for arguments of exactly the examples' types. It checks nothing.

    notice: logged if it has to be compiled.
    """
    signature = tuple(map(numba.typeof, examples))
    with _loading:
        if (step, signature) not in _loaded:
            name = f"{step.__name__}-{_fingerprint(step, signature)}"
            with Store(_folder()).entry(name) as entry:
                if data := entry.read():
                    result = _load(data)
                else:
                    result = _compile(step, signature, notice)
                    entry.write(serialize.dumps(result._reduce()))
            _loaded[step, signature] = result
    return _loaded[step, signature].entry_point


def uncached_machine_code(step: Any, *examples: Any, notice: str = "") -> Callable[..., Any]:
    """For users' kernels, whose source and closures cannot be told apart from outside."""
    result = _compile(step, tuple(map(numba.typeof, examples)), notice)
    for environment in result._find_referenced_environments():  # a callee's `print` needs its own
        result.codegen.set_env(environment.env_name, environment)
    return result.entry_point


def _compile(step: Any, signature: tuple[Any, ...], notice: str) -> Any:
    if notice:
        log.warning("%s", notice)
    dispatcher = callable_from_python(step)
    collects = gc.isenabled()
    gc.disable()  # it would scan Numba's growing heap again and again, for a sixth of the time
    try:
        dispatcher.compile(signature)
    finally:
        if collects:
            gc.enable()
    return dispatcher.overloads[signature]


def _load(data: bytes) -> Any:
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(data))


def _folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(numba.config.CACHE_DIR or home, "gr-rmaccess")


def _fingerprint(step: Any, signature: tuple[Any, ...]) -> str:
    """Covers all that the machine code depends on, and no path."""
    tools = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    options = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    processor = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((tools, options, processor, [*_layouts(signature)])).encode())
    files = dict.fromkeys(sorted(Path(__file__).parent.glob("*.py")))
    steps = [step]
    for caller in steps:
        files[Path(caller.py_func.__globals__["__file__"])] = None
        for name, value in globals_used(caller):
            if is_kernel(value) and value not in steps:
                steps.append(value)
            elif isinstance(value, (int, float, complex, tuple)):
                digest.update(repr((name, value)).encode())
    for path in files:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:24]


def _layouts(kinds: Any) -> Iterator[object]:
    for kind in kinds:
        yield str(kind)
        if isinstance(kind := getattr(kind, "target", kind), numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__, kind.fields
            yield from _layouts(kind)
