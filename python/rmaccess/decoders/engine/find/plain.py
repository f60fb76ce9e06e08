"""The finding stages in plain NumPy, which the tests hold the kernels to. Y is (antennas, N)."""

from __future__ import annotations

import numpy as np


def dominant_streams(Y: np.ndarray, count: int) -> np.ndarray:
    """What the power steps tend to."""
    return np.linalg.svd(Y, full_matrices=False)[2][:count]


def fold(sequence: np.ndarray) -> tuple[int, complex, np.ndarray]:
    """One layer of one path: the top bit's couplings and phasor, and the sequence folded."""
    lower, upper = np.split(sequence, 2)
    n = np.arange(len(lower))
    walsh = (-1) ** np.vectorize(int.bit_count)((n[:, None] & n).astype(object))
    spectrum = walsh @ (upper * lower.conj())
    pattern = int(np.argmax(np.abs(spectrum)))
    turn = spectrum[pattern] / abs(spectrum[pattern])
    return pattern, turn, lower + upper * walsh[pattern] / turn


def screen(Y: np.ndarray, other: np.ndarray, chirp: np.ndarray) -> float:
    """A chirp's strength in its slot and the other, in the beam that its own slot gives."""
    size, gains = len(chirp), Y @ chirp.conj()
    beam, top = gains.conj() / np.linalg.norm(gains), np.arange(size) >= size // 2
    own = np.linalg.norm(gains) / size
    seen = max(abs(beam @ other @ (chirp * turn**top).conj()) / size for turn in (1j, -1j))
    rows, amplitudes = np.array([beam @ Y, beam @ other]), np.array([own, seen])
    noise = (np.sum(np.abs(rows) ** 2, axis=1) - size * amplitudes**2) / (size - 1)
    return size * np.sum(amplitudes / noise) ** 2 / np.sum(1 / noise)


def spread_screen(own: np.ndarray, other: np.ndarray) -> float:
    """The strength of two de-chirped copies, with a response for each eighth of the band."""
    response = np.repeat(own.reshape(8, -1).mean(axis=1), len(own) // 8)
    rows = np.array([own, other])
    amplitudes = np.abs(rows @ response.conj()) / np.linalg.norm(response)
    noise = (np.sum(np.abs(rows) ** 2, axis=1) - amplitudes**2) / (len(own) - 1)
    return np.sum(amplitudes / noise) ** 2 / np.sum(1 / noise)


def shift_table(Y: np.ndarray) -> np.ndarray:
    n = np.arange(Y.shape[1])
    walsh = (-1) ** np.vectorize(int.bit_count)((n[:, None] & n).astype(object))
    spectra = np.sum(Y[:, n[:, None] ^ n] * Y[:, None].conj(), axis=0) @ walsh
    return spectra.real + spectra.imag


def wide_metric(Y: np.ndarray, chirp: np.ndarray) -> float:
    """What a whole path's sum of the table's entries comes to."""
    return np.sum(np.abs(Y @ chirp.conj()) ** 2) - np.sum(np.abs(Y) ** 2)
