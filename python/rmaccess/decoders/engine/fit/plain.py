"""The fitting stages in plain NumPy, which the tests hold the kernels to. Y is (antennas, N)."""

from __future__ import annotations

import numpy as np


def signature(P: np.ndarray, b: np.ndarray, delta: float) -> np.ndarray:
    """A delayed chirp, with the delay's phase 0 at the band's centre."""
    n = np.arange(1 << len(b))
    a = n[:, None] >> np.arange(len(b))[::-1] & 1
    return 1j ** (2 * a @ b + np.sum(a @ P * a, axis=1)) * np.exp(-1j * delta * (n - len(n) / 2))


def shift_frequency(row: np.ndarray, cfo: float, fft_size: int) -> np.ndarray:
    """`row` sent `cfo` spacings too high, with its phase at mid-symbol kept."""
    t = np.arange(fft_size) / fft_size
    return np.fft.fft(np.fft.ifft(row, fft_size) * np.exp(2j * np.pi * cfo * (t - t.mean())))[
        : len(row)
    ]


def fit_delay(phases: np.ndarray, copies: int) -> tuple[float, np.ndarray]:
    """The delay and turns for which bit k's phase is nearest (pi/2) turns[k] - delta 2**k."""
    deltas, steps = np.linspace(-np.pi, np.pi, 1 << 16)[:, None], np.ones(len(phases))
    steps[0], steps[-1] = 4, copies  # the bits that the air interface fixes
    seen = (phases + deltas * 2 ** np.arange(len(phases))) / (np.pi / 2)
    turns = np.rint(seen / steps) * steps
    best = np.argmin(np.sum((seen - turns) ** 2, axis=1))
    return deltas[best, 0], turns[best].astype(int) % 4


def steer(Y: np.ndarray, target: np.ndarray, loading: float) -> np.ndarray:
    beam = np.linalg.solve(Y @ Y.conj().T / Y.shape[1] + loading * np.eye(len(Y)), target)
    return beam / np.linalg.norm(beam)


def combine_copies(
    slots: np.ndarray, chirps: np.ndarray, beams: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Up to a scale. slots (copies, antennas, N) hold the device, equally strong in every beam."""
    flat = np.einsum("ca,can->cn", beams.conj(), slots) * chirps.conj()
    return (np.exp(-1j * np.angle(flat.sum(axis=1))) / noise) @ flat


def leakage_step(heard: np.ndarray, chirp: np.ndarray, fft_size: int) -> float:
    """One least-squares step from no offset, for a beam's row that holds the chirp."""
    slope = (shift_frequency(chirp, 1e-6, fft_size) - chirp) / 1e-6
    gain, along = np.linalg.lstsq(np.transpose([chirp, slope]), heard, rcond=None)[0]
    return (along / gain).real


def fit_gains(Y: np.ndarray, chirp: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
    """(terms, antennas) by least squares. Cancelling subtracts gains.T @ (polynomials * chirp)."""
    return np.linalg.lstsq((polynomials * chirp).T, Y.T, rcond=None)[0]


def best_nearest(flat: np.ndarray, candidates: range) -> int:
    """The u for which the de-chirped row is most like i**(+-u.a), where a are n's bits."""
    odd = np.array([[(u & n).bit_count() % 2 for n in range(len(flat))] for u in candidates])
    return candidates[int(np.argmax(np.maximum(abs(1j**odd @ flat), abs((-1j) ** odd @ flat))))]


def log_likelihood(rows: np.ndarray, covariance: np.ndarray) -> float:
    """Of de-chirped rows with a Gaussian response, over none, in noise of an unknown level."""
    whole = np.eye(len(covariance)) + covariance
    left = np.vdot(rows.T, np.linalg.solve(whole, rows.T)).real / np.vdot(rows, rows).real
    return -rows.size * np.log(left) - len(rows) * np.linalg.slogdet(whole)[1]
