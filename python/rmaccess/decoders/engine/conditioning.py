"""Looking a frame over before it is decoded: its scale, noisy antennas, DC offset and tones."""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import kernel
from ...waveform.format import Format
from .algebra import squared

MAX_TONES = 3
_TONE_RATIO = 3.0  # chirps have a flat spectrum, so a subcarrier this far above the rest is a tone
_NOISY_RATIO = 4.0


@kernel
def survey(
    symbols: np.ndarray, powers: np.ndarray, spectrum: np.ndarray, weights: np.ndarray
) -> tuple[float, bool]:
    """Fill each (symbol, antenna)'s power, each antenna's weight, and the spectrum's shape.

    Returns the scale that the weights share, and whether a subcarrier stands out as a tone would.
    """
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
    scale = highest**-0.5 if highest > 1e-70 else 1.0
    weigh_antennas(powers, scale, weights)
    limit = 0.0
    for n in range(size):
        limit = max(limit, spectrum[n] / tone_ratio(powers.size))
    below = 0
    for n in range(size):
        below += spectrum[n] < limit
    return scale, 2 * below > size


@kernel
def weigh_antennas(powers: np.ndarray, scale: float, weights: np.ndarray) -> None:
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
        # With few symbols the quietest tells of fading, not of noise.
        if count >= 16 and floor > 0 and live > 1:
            usual = np.exp((logs - np.log(floor)) / (live - 1))
            share = usual / floor if floor > _NOISY_RATIO * usual else 1.0
        weights[antenna] = scale * np.sqrt(share)


@kernel
def tone_ratio(rows: int) -> float:
    """A spectrum from few rows has high peaks by chance."""
    return _TONE_RATIO + 20 / np.sqrt(rows)


def find_tones(fmt: Format, symbols: np.ndarray, powers: np.ndarray) -> list[np.ndarray]:
    """Orthonormal patterns (N,) of the steady tones in symbols (count, antennas, N), DC too."""
    ratio, stride = tone_ratio.py_func(powers.size), powers.size // 128 | 1
    levels = np.sqrt(powers.reshape(-1, 1)[::stride] + 1e-300)
    rows = symbols.reshape(powers.size, -1)[::stride] / levels
    tones: list[np.ndarray] = []
    while len(tones) < min(MAX_TONES, fmt.subcarriers // 8):
        spectrum = (rows.real**2 + rows.imag**2).sum(axis=0)
        if spectrum.max() <= ratio * np.median(spectrum):
            break
        tone = _tone_pattern(fmt, rows, int(spectrum.argmax()))
        for earlier in tones:
            tone -= np.vdot(earlier, tone) * earlier
        if np.linalg.norm(tone) < 1e-3:
            break
        tones.append(tone / np.linalg.norm(tone))
        rows = rows - np.outer(rows @ tones[-1].conj(), tones[-1])
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    return tones


def _tone_pattern(fmt: Format, rows: np.ndarray, peak: int) -> np.ndarray:
    """What the FFT makes of a tone near subcarrier `peak`, placed by its leak into a neighbour."""
    size, q = fmt.subcarriers * fmt.oversample, peak - np.arange(fmt.subcarriers)
    turn = np.exp(-1j * np.pi * q / size)
    leak = (rows[:, peak].conj() @ rows / turn).real / np.vdot(rows[:, peak], rows[:, peak]).real
    sides = [n for n in (peak - 1, peak + 1) if 0 <= n < fmt.subcarriers]
    side = min(sides, key=lambda n: leak[n])  # the tone lies towards the negative one
    angle = np.pi * q[side] / size
    offset = np.arctan2(leak[side] * np.sin(angle), 1 - leak[side] * np.cos(angle))
    if abs(offset) < 1e-9:
        return (q == 0).astype(complex)
    pattern = turn * np.sin(offset) / np.sin(np.pi * q / size + offset)
    return pattern / np.linalg.norm(pattern)
