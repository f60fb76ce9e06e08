"""Asking the C library to keep the memory that a stream's arrays free."""

from __future__ import annotations

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # mallopt's parameters


def reuse_freed_memory() -> None:
    """Or the system clears fresh pages for every run of frames. It holds for the whole process,
    so only commands call it."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 32 << 20)
        library.mallopt(_TRIM_THRESHOLD, 256 << 20)
        library.mallopt(_ARENA_MAX, 1)  # a thread's own is given back whenever it empties
