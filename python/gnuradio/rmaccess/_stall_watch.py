"""Saying so when the emulator waits in vain for the rest of a frame."""

from __future__ import annotations

import threading
from collections.abc import Callable

from ._guard import log

_STALL_SECONDS = 3


class StallWatch:
    """progress: gives the frames done, and the samples held of the next."""

    def __init__(self, progress: Callable[[], tuple[int, int]]) -> None:
        self._progress, self._stopped = progress, threading.Event()

    def start(self) -> None:
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, args=[self._stopped], daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _watch(self, stopped: threading.Event) -> None:
        last = None
        while not stopped.wait(_STALL_SECONDS):
            if (now := self._progress()) == last and now[1]:
                log.warning(
                    "the emulator has waited %d s for the rest of a frame. If the stream also goes "
                    "around it, set the minimum output buffer where it forks to two frames",
                    _STALL_SECONDS,
                )
                return
            last = now
