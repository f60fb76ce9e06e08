"""Writing files without losing what is there."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Sequence

from .errors import InputError
from .lines import Lines


def check_absent(paths: Iterable[str | os.PathLike[str]], overwrite: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{os.fspath(path)} exists; give --force to overwrite it")


def write_all(descriptor: int, data: bytes | memoryview, name: str) -> None:
    rest = memoryview(data)
    try:
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    except OSError as error:
        error.filename = name
        raise


def write_lines(descriptor: int, lines: Sequence[bytes], name: str) -> None:
    """If the disk fills up part way, the file is cut back to the whole lines that it had."""
    status = os.fstat(descriptor)
    try:
        text = lines.text if isinstance(lines, Lines) else b"\n".join([*lines, b""])
        write_all(descriptor, text, name)
    except OSError:
        if stat.S_ISREG(status.st_mode):
            os.ftruncate(descriptor, status.st_size)
            os.lseek(descriptor, 0, os.SEEK_END)
        raise
