"""Steady tones, DC among them, which every slot of a frame shares."""

from __future__ import annotations

import numpy as np

from ....waveform.format import Format
from ..core.residual import MAX_TONES
from .survey import tone_ratio

_SAMPLED_ROWS = 128  # enough to place a tone, and more would cost time
_NOTHING_NEW = 1e-3  # length of a tone's pattern once the earlier ones are taken out of it


def find_tones(fmt: Format, symbols: np.ndarray, powers: np.ndarray) -> list[np.ndarray]:
    """Orthonormal patterns (N,) of the steady tones in symbols (count, antennas, N), DC too."""
    ratio, stride = tone_ratio.py_func(powers.size), powers.size // _SAMPLED_ROWS | 1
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
        if np.linalg.norm(tone) < _NOTHING_NEW:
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
