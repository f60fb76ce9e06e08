"""Running a flowgraph to its end, or to a signal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from . import Reported, exit_status
from .signals import run_until_signal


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

    def stop() -> None:
        on_stop()
        top_block.stop()

    status = run_until_signal(top_block.wait, stop, until, top_block.start)
    for block in blocks:
        if isinstance(block.error, BrokenPipeError):
            raise block.error
        if block.error is not None:
            raise Reported(exit_status(block.error))
    return status
