"""Handing the lines of stdin to a transmitter block as they come."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..support.errors import InputError
from ..waveform.byte_messages import pack
from ..waveform.format import Format
from . import log

_MOST_WAITING = 64  # after which the writer of stdin has to wait
_LONGEST_LINE = 4096  # the rest of one is not kept


class LineSender:
    """`refused` counts the lines that were too long."""

    def __init__(self, fmt: Format, transmitter: Any) -> None:
        self._fmt, self._transmitter = fmt, transmitter
        self._given = self.refused = 0
        self._reader = threading.Thread(target=self._run, daemon=True)
        self._reader.start()

    @property
    def is_done(self) -> bool:
        return not self._reader.is_alive() and self._transmitter.sent == self._given

    def _run(self) -> None:
        for number, line in enumerate(_lines(), 1):
            while self._given - self._transmitter.sent >= _MOST_WAITING:
                time.sleep(0.01)
            try:
                self._transmitter._offer(pack(self._fmt, line))
                self._given += 1
            except InputError as error:
                self.refused += 1
                log.warning("line %d is not sent: %s", number, error)


def _lines() -> Iterator[bytes]:
    """Without `sys.stdin`, whose lock a waiting thread would hold while Python exits."""
    rest = b""
    try:
        while data := os.read(0, 1 << 16):
            *whole, rest = (rest[:_LONGEST_LINE] + data).split(b"\n")
            yield from (line.removesuffix(b"\r") for line in whole)
    except OSError as error:
        log.warning("cannot read stdin: %s", error.strerror)
    if rest:
        yield rest
