"""`demodulate` for a stream. It is compiled, since SciPy's took a sixth of a receiver's time."""

from __future__ import annotations

import numpy as np

from ..waveform.format import Format
from ..waveform.ofdm import demodulate

_LEAST_SUBCARRIERS = 16  # each half of the band is then whole vectors


def demodulate_run(fmt: Format, samples: np.ndarray) -> np.ndarray:
    """Whole symbols (antennas, n) -> (antennas, symbols, N).

    In memory each symbol's antennas lie together, as the blocks and the engine want them.
    """
    size = fmt.subcarriers * fmt.oversample
    if (
        size.bit_count() > 1
        or fmt.subcarriers < _LEAST_SUBCARRIERS
        or samples.dtype != np.complex64
    ):
        return demodulate(fmt, samples)
    from .symbol_fft import transform_run  # Numba is slow to import

    out = np.empty(
        (samples.shape[1] // fmt.symbol_samples, len(samples), fmt.subcarriers), np.complex64
    )
    transform_run(samples, size, out)
    return out.swapaxes(0, 1)
