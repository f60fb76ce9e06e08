"""Looking a frame over before it is decoded: its scale, noisy antennas, and any steady tone."""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ..core.algebra import (
    squared,
)

_TONE_RATIO = 3.0  # chirps have a flat spectrum, so a subcarrier this far above the rest is a tone
_CHANCE_PEAK = 20  # over the root of the rows: a spectrum from few of them has high peaks by chance
_NOISY_RATIO = 4.0  # fading alone leaves an antenna's floor within this of the others'
_FEW_SYMBOLS = 16  # among fewer, the quietest tells of fading and not of noise


@kernel
def survey(
    symbols: np.ndarray,
    powers: Written[np.ndarray],
    weights: Written[np.ndarray],
    spectrum: Scratch[np.ndarray],
) -> tuple[float, bool]:
    """Fill each (symbol, antenna)'s power, and each antenna's weight.

    Returns the scale that the weights share, and whether a subcarrier stands out as a tone would.
    """
    highest = measure_powers(symbols, powers, spectrum)
    scale = highest**-0.5 if highest > 1e-70 else 1.0
    weigh_antennas(powers, scale, weights)
    return scale, stands_out(spectrum, tone_ratio(powers.size))


@kernel
def measure_powers(
    symbols: np.ndarray, powers: Written[np.ndarray], spectrum: Written[np.ndarray]
) -> float:
    """Each row's power, and the sum of the rows' shapes. Returns the highest power."""
    count, antennas, size = symbols.shape
    highest = 0.0
    for n in range(size):
        spectrum[n] = 0
    for symbol in range(count):
        for antenna in range(antennas):
            row, summed = symbols[symbol, antenna], 0.0
            for n in range(size):
                summed += squared(np.complex128(row[n]))  # single precision could overflow
            powers[symbol, antenna] = summed / size
            highest = max(highest, summed / size)
            for n in range(size):
                spectrum[n] += squared(np.complex128(row[n])) * (1 / (summed + 1e-300))
    return highest


@kernel
def stands_out(spectrum: np.ndarray, ratio: float) -> bool:
    """Whether the peak is over `ratio` times the median."""
    limit, below = 0.0, 0
    for value in spectrum:
        limit = max(limit, value / ratio)
    for value in spectrum:
        below += value < limit
    return 2 * below > len(spectrum)


@kernel
def weigh_antennas(powers: np.ndarray, scale: float, weights: Written[np.ndarray]) -> None:
    """`scale` for each antenna, but less for one whose floor is far above the others'."""
    count, antennas = powers.shape
    logs = live = 0.0
    for antenna in range(antennas):
        floor = 1e300
        for symbol in range(count):
            floor = min(floor, powers[symbol, antenna])
        weights[antenna] = floor * scale**2
        if weights[antenna] > 0:
            logs, live = logs + np.log(weights[antenna]), live + 1
    for antenna in range(antennas):
        floor, share = weights[antenna], 1.0
        if count >= _FEW_SYMBOLS and floor > 0 and live > 1:
            usual = np.exp((logs - np.log(floor)) / (live - 1))
            share = usual / floor if floor > _NOISY_RATIO * usual else 1.0
        weights[antenna] = scale * np.sqrt(share)


@kernel
def tone_ratio(rows: int) -> float:
    return _TONE_RATIO + _CHANCE_PEAK / np.sqrt(rows)
