"""The paper's Algorithm 2, findPb, in plain NumPy: the chirps in one slot, one after another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...waveform.chirp import chirp_sequence
from ...waveform.ofdm import wrap


class Estimate(NamedTuple):
    """A chirp as it appears in one slot."""

    P: np.ndarray
    b: np.ndarray
    h: np.ndarray
    delta: float

    def signal(self) -> np.ndarray:
        """(antennas, N), what it adds to the slot."""
        chirp = chirp_sequence(self.P, self.b)
        frequency = np.arange(len(chirp)) - len(chirp) // 2
        return np.outer(self.h, chirp * np.exp(-1j * self.delta * frequency))


def find_pb(Y: np.ndarray, synchronous: bool, epsilon: float, k_max: int) -> Iterator[Estimate]:
    """Read and cancel chirps from Y (antennas, N), in place, until its norm is down to epsilon."""
    for _ in range(k_max):
        if np.linalg.norm(Y) <= epsilon:
            return
        estimate = strongest_chirp(Y, synchronous)
        remainder = Y - estimate.signal()
        if np.linalg.norm(remainder) > np.linalg.norm(Y):
            return
        Y[:] = remainder
        yield estimate


def strongest_chirp(Y: np.ndarray, synchronous: bool) -> Estimate:
    """Each layer reads a column of P, a bit of b and a doubling of the delay, and halves Y."""
    N = Y.shape[1]
    m = N.bit_length() - 1
    P, b = np.zeros((m, m), np.uint8), np.zeros(m, np.uint8)
    doublings: list[float] = []  # delta, 2 delta, 4 delta, ... as each layer sees it
    for s in reversed(range(m)):
        even, odd = Y[:, 0::2], Y[:, 1::2]
        spectrum = walsh_hadamard((odd * even.conj()).sum(axis=0))
        eta = int(np.argmax(np.abs(spectrum)))
        P[:s, s] = P[s, :s] = eta >> np.arange(s)[::-1] & 1
        phase = float(np.angle(spectrum[eta]))
        if synchronous or doublings:
            expected = 0.0 if synchronous else 2 * doublings[-1]
            quarter_turns = round((phase + expected) / (np.pi / 2)) % 4
        else:
            quarter_turns = 0  # the two bits that are fixed to make the delay readable
        b[s], P[s, s] = divmod(quarter_turns, 2)
        doublings.append(0.0 if synchronous else float(wrap(quarter_turns * np.pi / 2 - phase)))
        V = 1j**quarter_turns * walsh_hadamard(np.arange(len(spectrum)) == eta)
        Y = (even + odd * V.conj() * np.exp(1j * doublings[-1])) / 2
    delta = refine_delay(np.array(doublings))
    # The folds leave the channel at n = 0; records give it at the band's centre.
    return Estimate(P, b, Y[:, 0] * np.exp(-1j * delta * N / 2), delta)


def refine_delay(doublings: np.ndarray) -> float:
    """The delay near the first layer's whose doublings best match those of all layers."""
    factors = 2.0 ** np.arange(len(doublings))
    # Each layer was read within an eighth of a turn of twice the one before, so they unwrap.
    unwrapped = [doublings[0]]
    for angle in doublings[1:]:
        unwrapped.append(2 * unwrapped[-1] + wrap(angle - 2 * unwrapped[-1]))
    return float(wrap(factors @ unwrapped / (factors @ factors)))


def walsh_hadamard(x: np.ndarray) -> np.ndarray:
    """The unnormalised transform of a vector, in natural order."""
    x = x * 1.0
    for _ in range(len(x).bit_length() - 1):
        x = np.concatenate([x[0::2] + x[1::2], x[0::2] - x[1::2]])
    return x
