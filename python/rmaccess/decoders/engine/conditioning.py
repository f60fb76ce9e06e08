"""Looking a frame over before it is decoded: its scale, noisy antennas, DC offset and tones."""

from __future__ import annotations

import numpy as np

from ...format import Format
from .compiler import kernel

MAX_TONES = 3
_TONE_RATIO = 3.0  # chirps have a flat spectrum, so a subcarrier this far above the rest is a tone
_NOISY_RATIO = 4.0


@kernel
def survey(symbols: np.ndarray, powers: np.ndarray, spectrum: np.ndarray) -> float:
    """Fill each (symbol, antenna)'s mean power, and the spectrum with all rows weighing the same.

    Returns the highest of those powers.
    """
    count, antennas, size = symbols.shape
    highest = 0.0
    spectrum[:] = 0
    for symbol in range(count):
        for antenna in range(antennas):
            row, summed = symbols[symbol, antenna], 0.0
            for n in range(size):
                summed += np.float64(row[n].real) ** 2 + np.float64(row[n].imag) ** 2
            powers[symbol, antenna] = summed / size
            highest = max(highest, summed / size)
            weight = 1 / (summed + 1e-300)
            for n in range(size):
                spectrum[n] += weight * (
                    np.float64(row[n].real) ** 2 + np.float64(row[n].imag) ** 2
                )
    return highest


def antenna_weights(powers: np.ndarray, highest: float) -> np.ndarray:
    """Scale factors that bring the peak to 1, and a noisy antenna's floor down to the others'."""
    weights = np.full(powers.shape[1], highest**-0.5 if highest > 1e-70 else 1.0)
    if len(powers) >= 16:  # with fewer symbols the quietest tells of fading, not of noise
        floors = powers.min(axis=0)
        live = np.sort(floors[floors > 0])
        if len(live) and live[-1] > _NOISY_RATIO * (usual := live[len(live) // 2]):
            noisy = floors > _NOISY_RATIO * usual
            weights[noisy] *= np.sqrt(usual / floors[noisy])
    return weights.astype(np.float32)


def find_tones(
    fmt: Format, symbols: np.ndarray, powers: np.ndarray, spectrum: np.ndarray
) -> list[np.ndarray]:
    """Orthonormal patterns (N,) of the steady tones in symbols (count, antennas, N), DC included."""
    # A spectrum from few rows has high peaks by chance.
    ratio = _TONE_RATIO + 20 / np.sqrt(powers.size)
    if spectrum.max() <= ratio * np.sort(spectrum)[len(spectrum) // 2]:
        return []
    rows = symbols.reshape(powers.size, -1) / np.sqrt(powers.reshape(-1, 1) + 1e-300)
    rows = rows[:: len(rows) // 256 | 1]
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
