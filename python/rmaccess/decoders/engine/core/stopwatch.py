"""Counting the processor's cycles by stage, for the benchmarks."""

from __future__ import annotations

import numpy as np

from ....compiled.instructions import cycle_count
from ....compiled.kernels import Written, inline_kernel

STAGES = (
    "clean",
    "beams",
    "search",
    "wide search",
    "screen",
    "refit",
    "touch up",
    "schedule",
    "report",
)
CLEAN, BEAMS, SEARCH, WIDE, SCREEN, REFIT, TOUCH_UP, SCHEDULE, REPORT = range(len(STAGES))
STOPWATCH = np.dtype([("is_on", "?"), ("last", "i8"), ("cycles", "i8", len(STAGES))], align=True)


@inline_kernel
def start(stopwatch: Written[np.ndarray]) -> None:
    if stopwatch[0].is_on:
        stopwatch[0].last = cycle_count()


@inline_kernel
def charge(stopwatch: Written[np.ndarray], stage: int) -> None:
    """Put the time since the last call down to `stage`."""
    record = stopwatch[0]
    if record.is_on:
        now = cycle_count()
        record.cycles[stage] += now - record.last
        record.last = now
