"""The resampler's inner loop."""

from __future__ import annotations

import numpy as np

from ..compiled.kernels import Scratch, Written, kernel
from ..compiled.vectors import LANES, load, splat, store, total


@kernel
def interpolate(
    parts: np.ndarray,
    taps: np.ndarray,
    first: float,
    step: float,
    out: Written[np.ndarray],
    weights: Scratch[np.ndarray],
) -> None:
    """parts: (antennas, 2, n) real and imaginary.  out[:, k] is at first + k * step."""
    phases = len(taps) - 1
    for k in range(out.shape[1]):
        whole = int(first + k * step)
        phase = (first + k * step - whole) * phases
        row = max(0, min(int(phase), phases - 1))
        lower, upper, share = taps[row], taps[row + 1], np.float32(phase - row)
        for tap in range(0, len(weights), LANES):
            low = load(lower, tap)
            store(weights, tap, low + share * (load(upper, tap) - low))
        for antenna in range(len(out)):
            summed = splat(np.complex64(0))
            for tap in range(0, len(weights), LANES):
                summed += load(weights, tap) * load(parts[antenna], whole + tap)
            out[antenna, k] = total(summed)
