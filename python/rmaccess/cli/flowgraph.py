"""Running a flowgraph to its end, or to a signal."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any

from . import USAGE_ERROR, Reported


def run_flowgraph(
    top_block: Any, blocks: Sequence[Any], on_signal: Callable[[], None] | None = None
) -> int:
    """Run until done; returns the exit status, 128 plus the signal's number if one stopped it.

    blocks: those of ours in the flowgraph, whose errors become the command's.
    on_signal: called on Ctrl-C or SIGTERM, before the flowgraph is stopped.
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
        while waiter.is_alive() and not received:
            waiter.join(0.05)
    finally:
        for number, handler in previous.items():  # a second signal acts at once
            signal.signal(number, handler)
    if received:
        if on_signal:
            on_signal()
        top_block.stop()
        waiter.join()
    for block in blocks:
        if isinstance(block.error, BrokenPipeError):
            raise block.error
        if block.error is not None:
            raise Reported(USAGE_ERROR if isinstance(block.error, (ValueError, OSError)) else 1)
    return 128 + received[0] if received else 0
