"""Turning neighbours down in a stretch of samples, so that timing can be found beside them."""

from __future__ import annotations

import numpy as np

_NARROW = 6  # times the band's median power; noise exceeds it in one bin of 64
_BRIEF = 8  # times the power that a quarter of the samples exceed


def without_neighbours(samples: np.ndarray, oversample: int) -> np.ndarray:
    """(antennas, n) without NaN, DC, narrow signals or impulses, at a scale that is safe to square.

    The weights are real and the same for all antennas, so no time or phase is moved.
    """
    import scipy.fft

    samples = np.ascontiguousarray(np.where(np.isfinite(samples), samples, 0))
    if not samples.size:
        return samples
    samples /= max(np.abs(samples.view(samples.real.dtype)).max(), 1e-30)
    samples -= samples.mean(axis=1, keepdims=True)
    spectrum = scipy.fft.fft(samples, scipy.fft.next_fast_len(samples.shape[1]))
    power = _power(spectrum)
    # The middle of the band, which a beacon fills too.
    middle = np.abs(scipy.fft.fftfreq(len(power))) <= 0.375 / oversample
    spectrum *= _weights(power, _NARROW * np.median(power[middle]))
    samples = scipy.fft.ifft(spectrum, overwrite_x=True)[:, : samples.shape[1]]
    power = _power(samples)
    return samples * np.sqrt(_weights(power, _BRIEF * np.quantile(power, 0.75)))


def _power(rows: np.ndarray) -> np.ndarray:
    return (rows.real**2 + rows.imag**2).sum(axis=0)


def _weights(power: np.ndarray, limit: float) -> np.ndarray:
    limit = max(limit, 1e-9 * power.max(), 1e-30)  # where there is no noise to go by
    return (limit / np.maximum(power, limit)).astype(power.dtype)
