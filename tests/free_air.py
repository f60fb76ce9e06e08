"""Free-running devices, from the air interface's formula alone."""

from typing import NamedTuple

import numpy as np

import rmaccess
from rmaccess.waveform.chirp import placed_sequences
from rmaccess.waveform.encoder import random_payloads

FOUR_BYTES = rmaccess.Format.for_bytes(4, oversample=2)


class Sender(NamedTuple):
    payload: int
    time: float
    ppm: float
    h: np.ndarray  # (antennas,) at time 0

    @property
    def cfo_hz(self):
        return 915 * self.ppm


def senders(fmt, count, seconds, antennas=1, snr_db=15, ppm=20, seed=0):
    """Of one SNR at every antenna, or of any within a pair."""
    rng = np.random.default_rng(seed)
    levels = 10 ** (rng.uniform(*np.broadcast_to(snr_db, 2), (count, 1)) / 20)
    h = levels * np.exp(2j * np.pi * rng.random((count, antennas)))
    times, crystals = rng.uniform(0, seconds, count), rng.uniform(-ppm, ppm, count)
    return [*map(Sender, random_payloads(fmt, count, rng), times, crystals, h)]


def on_air(fmt, sent, seconds, antennas=1, noise=1.0, rate=None, seed=0):
    """(antennas, n) for that long and a frame more. `noise` is its power per subcarrier."""
    rate, band = rate or fmt.sample_rate, fmt.subcarriers * fmt.spacing
    length = round((seconds + 1.001 * fmt.frame_seconds) * rate)
    parts = np.random.default_rng(seed).normal(
        0, (noise * rate / band / 2) ** 0.5, (antennas, length, 2)
    )
    air, symbol = parts @ [1, 1j], fmt.frame_seconds / fmt.symbols
    tones = (np.arange(fmt.subcarriers) - fmt.subcarriers / 2) * fmt.spacing
    for sender in sent:
        speed = 1 + sender.ppm * 1e-6
        places, chirps = placed_sequences(fmt, rmaccess.encode(fmt, [sender.payload]))
        for place, chirp in zip(places[0], chirps[0], strict=True):
            edges = (sender.time + np.array([place, place + 1]) * symbol / speed) * rate
            n = np.arange(*np.ceil(edges).astype(int))
            own = (n / rate - sender.time) * speed - place * symbol - fmt.cp / band
            wave = np.exp(2j * np.pi * np.outer(own, tones)) @ chirp / fmt.subcarriers**0.5
            air[:, n] += np.outer(sender.h, wave * np.exp(2j * np.pi * sender.cfo_hz * n / rate))
    return air.astype(np.complex64)


def payloads(sent):
    return sorted(sender.payload for sender in sent)
