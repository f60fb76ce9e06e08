"""The accepting stage in plain NumPy. The tests hold the kernels to it."""

from __future__ import annotations

import numpy as np


def joint_strength(amplitudes: np.ndarray, precisions: np.ndarray) -> float:
    """The log-likelihood of one amplitude in both copies, over that of none."""
    common = np.average(amplitudes, weights=precisions)
    return float(precisions @ (amplitudes**2 - (amplitudes - common) ** 2))


def confidence(strength: float, margin: float, level: float) -> float:
    return min(max(margin, 0), strength - level)


def swing(slots: np.ndarray) -> float:
    """Of (slots, antennas, N): how the band's halves rise and fall together, over the level."""
    lower, upper = (np.mean(np.abs(half) ** 2, axis=(1, 2)) for half in np.split(slots, 2, axis=2))
    return np.cov(lower, upper, bias=True)[0, 1] / np.mean(lower + upper) ** 2 * 4


def unevenness(Y: np.ndarray) -> float:
    """The mean squared correlation between two antennas, less what chance gives."""
    return np.mean(np.abs(np.corrcoef(Y)[np.triu_indices(len(Y), 1)]) ** 2) - 1 / Y.shape[1]


def margin_over_remains(
    devices: int, slots: int, expected: float, shortfall: float, most: float
) -> float:
    """For a chirp in both slots of a device whose remains give `expected` chirps like it.

    shortfall: deviations by which the slots are quieter than such remains would leave them.
    """
    strangers = devices / (slots * (slots - 1) / 2)
    return float(np.log(strangers / expected) + min(shortfall**2 / 2, most))
