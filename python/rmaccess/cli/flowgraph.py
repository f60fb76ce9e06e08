"""Running a flowgraph to its end, or to a signal."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any

from . import Reported, exit_status, log

_STOP_SECONDS = 8


def connect_antennas(top_block: Any, source: Any, sink: Any, antennas: int) -> None:
    for antenna in range(antennas):
        top_block.connect((source, antenna), (sink, antenna))


def run_flowgraph(
    top_block: Any,
    blocks: Sequence[Any],
    on_stop: Callable[[], None] = lambda: None,
    until: Callable[[], bool] = lambda: False,
) -> int:
    """Run until done; returns the exit status, 128 plus the signal's number if one stopped it.

    blocks: those of ours in the flowgraph, whose errors become the command's.
    on_stop: called before the flowgraph is stopped early.
    until: asked 50 times a second whether to stop.
    """
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        top_block.start()
        waiter = threading.Thread(target=top_block.wait, daemon=True)
        waiter.start()
        while waiter.is_alive() and not received and not until():
            waiter.join(0.02)
    finally:
        for number, handler in previous.items():  # a second signal acts at once
            signal.signal(number, handler)
    status = 128 + received[0] if received else 0
    if waiter.is_alive():
        on_stop()
        top_block.stop()
        waiter.join(_STOP_SECONDS)
        if waiter.is_alive():
            log.error("not stopped after %d s, as when nothing reads the output", _STOP_SECONDS)
            os._exit(status or 1)
    for block in blocks:
        if isinstance(block.error, BrokenPipeError):
            raise block.error
        if block.error is not None:
            raise Reported(exit_status(block.error))
    return status
