"""The accepting stage in plain NumPy. The tests hold the kernels to it."""

from __future__ import annotations

import numpy as np


def joint_strength(amplitudes: np.ndarray, precisions: np.ndarray) -> float:
    """The log-likelihood of one amplitude in both copies, over that of none."""
    common = np.average(amplitudes, weights=precisions)
    return float(precisions @ (amplitudes**2 - (amplitudes - common) ** 2))


def confidence(strength: float, margin: float, level: float, antennas: int, bias: float) -> float:
    return min(max(margin - bias * (antennas - 1), 0), strength - level)


def margin_over_remains(
    devices: int, slots: int, expected: float, shortfall: float, most: float
) -> float:
    """For a chirp in both slots of a device whose remains give `expected` chirps like it.

    shortfall: deviations by which the slots are quieter than such remains would leave them.
    """
    strangers = devices / (slots * (slots - 1) / 2)
    return float(np.log(strangers / expected) + min(shortfall**2 / 2, most))
