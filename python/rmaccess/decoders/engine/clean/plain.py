"""The cleaning stage in plain NumPy. The tests hold the kernels to it."""

from __future__ import annotations

import numpy as np


def antenna_weights(symbols: np.ndarray, noisy_ratio: float) -> np.ndarray:
    """symbols (count, antennas, N): the loudest row to unit power, noisy antennas lower."""
    powers = np.mean(np.abs(symbols) ** 2, axis=2)
    floors = powers.min(axis=0)
    others = np.exp((np.log(floors).sum() - np.log(floors)) / (len(floors) - 1))
    return np.sqrt(np.where(floors > noisy_ratio * others, others / floors, 1) / powers.max())


def without(rows: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """rows (..., N), less their parts along the orthonormal patterns (k, N)."""
    return rows - rows @ patterns.conj().T @ patterns
