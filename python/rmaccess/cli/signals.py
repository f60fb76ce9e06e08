"""Running a command's work to its end, or to a signal."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable

from . import log

_STOP_SECONDS = 8


def run_until_signal(
    work: Callable[[], None],
    stop: Callable[[int], None],
    until: Callable[[], bool] = lambda: False,
) -> int:
    """Returns the exit status: 128 plus the signal's number if one stopped the work.

    work: runs in a thread of its own. What it raises is raised here.
    stop: given that status, asks it to end early.
    until: asked 50 times a second whether to stop.
    """
    received: list[int] = []
    errors: list[Exception] = []

    def guarded() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        worker = threading.Thread(target=guarded, daemon=True)
        worker.start()
        while worker.is_alive() and not received and not until():
            worker.join(0.02)
    finally:
        for number, handler in previous.items():  # a second signal acts at once
            signal.signal(number, handler)
    status = 128 + received[0] if received else 0
    if worker.is_alive():
        stop(status)
        worker.join(_STOP_SECONDS)
        if worker.is_alive():
            log.error("not stopped after %d s, as when nothing reads the output", _STOP_SECONDS)
            os._exit(status or 1)
    if errors:
        raise errors[0]
    return status
