"""The resampler's inner loop."""

from __future__ import annotations

import numpy as np

from ..compiled.kernels import Scratch, Written, kernel


@kernel
def interpolate(
    parts: np.ndarray,
    taps: np.ndarray,
    first: float,
    step: float,
    out: Written[np.ndarray],
    weights: Scratch[np.ndarray],
) -> None:
    """parts: (2, antennas, n) real and imaginary.  out[:, k] is at first + k * step."""
    phases = len(taps) - 1
    for k in range(out.shape[1]):
        whole = int(first + k * step)
        phase = (first + k * step - whole) * phases
        row = max(0, min(int(phase), phases - 1))
        lower, upper, share = taps[row], taps[row + 1], np.float32(phase - row)
        for tap in range(len(weights)):
            weights[tap] = lower[tap] + share * (upper[tap] - lower[tap])
        for antenna in range(len(out)):
            reals, imags = parts[0, antenna, whole:], parts[1, antenna, whole:]
            real = imag = np.float32(0)
            for tap in range(len(weights)):
                real += weights[tap] * reals[tap]
                imag += weights[tap] * imags[tap]
            out[antenna, k] = complex(real, imag)
