"""Symbol timing and frequency from the cyclic prefix, whatever the chirps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..waveform.format import Format


class Prefix(NamedTuple):
    """Where symbols begin; the frequency offset in cycles a sample, up to whole subcarriers; and
    by how many deviations that stands out of chance."""

    start: int
    cfo: float
    significance: float


def find_prefix(fmt: Format, samples: np.ndarray) -> Prefix:
    """Where the prefix best matches the end of its symbol, in samples (antennas, n)."""
    length, size = fmt.symbol_samples, fmt.subcarriers * fmt.oversample
    folded, variance = _fold(weighted_products(samples, size, length), length)
    sums = np.convolve(np.tile(folded, 2), np.ones(length - size), "valid")[:length]
    start = int(np.argmax(np.abs(sums)))
    significance = abs(sums[start]) / math.sqrt(
        variance * (length - size) * fmt.oversample + 1e-300
    )
    return Prefix(start, float(np.angle(sums[start])) / (2 * np.pi * size), significance)


def weighted_products(samples: np.ndarray, lag: int, span: int) -> np.ndarray:
    """Each sample times the one `lag` earlier, such that all that stands above the noise over
    `span` samples counts alike, and noise hardly at all."""
    from scipy.ndimage import uniform_filter1d

    power = np.square(np.abs(samples), dtype=float).sum(axis=0)
    products = (samples[:, lag:] * samples[:, :-lag].conj()).sum(axis=0)
    local = np.abs(uniform_filter1d(power[lag:] + power[:-lag], span)) + 1e-300
    above = np.maximum(1 - 0.9 * np.quantile(local, 0.1) / local, 0)
    return products * above**2 / local


def _fold(products: np.ndarray, length: int) -> tuple[np.ndarray, float]:
    """Summed over the symbols, less what a steady tone adds everywhere; and an entry's variance."""
    rows = products[: len(products) // length * length].reshape(-1, length)
    folded = rows.sum(axis=0)
    return folded - folded.mean(), float(np.vdot(rows, rows).real) / length
