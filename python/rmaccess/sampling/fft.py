"""An FFT for kernels, of a power of two."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..compiled.kernels import Written, kernel
from ..compiled.vectors import LANES, lane_numbers, load, load_pairs, shuffle, store, walsh


class Plan(NamedTuple):
    reversal: np.ndarray  # (size,) each index with its bits reversed
    twiddles: np.ndarray  # row: entry span + j is for pair j of the stage with that span
    lane_twiddles: np.ndarray  # row of 3 * 8, for the stages within a vector
    partners: np.ndarray  # (3 * 8,) each lane's in those stages


@cache
def new_plan(size: int) -> Plan:
    n, bits = np.arange(size), np.arange(size.bit_length() - 1)
    lanes, lane_spans = np.tile(np.arange(LANES), 3), np.repeat([1, 2, 4], LANES)
    spans = 2 ** np.log2(n | 1).astype(int)
    turns = (n - spans) / spans, (lanes & lane_spans > 0) * (lanes % lane_spans) / lane_spans
    rows = [np.array([np.cos(np.pi * t), -np.sin(np.pi * t)], np.float32) for t in turns]
    reversal = (n[:, None] >> bits & 1) @ (1 << bits[::-1])
    return Plan(reversal.astype(np.uint32), rows[0], rows[1], (lanes ^ lane_spans).astype(np.int32))


@kernel
def butterflies(reordered: np.ndarray, scale: float, plan: Plan, out: Written[np.ndarray]) -> None:
    """The FFT of a complex64 sequence that is given with the bits of its index reversed."""
    size, span = out.shape[1], LANES
    for n in range(0, size, LANES):
        value = load_pairs(reordered, n) * scale
        for stage in range(3):
            value = value * load(plan.lane_twiddles, LANES * stage) if stage else value
            partner = shuffle(value, load(plan.partners, LANES * stage))
            value = partner + value * walsh(lane_numbers(), 1 << stage)
        store(out, n, value)
    while span < size:
        for step in range(0, size // 2, LANES):
            at = step + (step & -span)
            a, b = (
                load(out, at),
                load(out, at + span) * load(plan.twiddles, span + (step & span - 1)),
            )
            store(out, at, a + b)
            store(out, at + span, a - b)
        span *= 2
