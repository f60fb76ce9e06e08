"""Telling swapped I and Q from a tuning error of one subcarrier.

Mirrored and moved by a subcarrier, every chirp is another chirp in the same two slots, so both
readings fit perfectly. Only the phase between a device's copies differs: under the wrong reading it
gains a quarter turn from the check bit and part of a turn in each prefix, which the device's own
frequency does not explain.
"""

from __future__ import annotations

import numpy as np

from ..decoders.base import Detections
from ..waveform.chirp import placed_sequences
from ..waveform.format import Format
from ..waveform.ofdm import delay_ramp

_WOBBLE = 0.1  # square radians, from fading and phase noise between the copies


def mirror_votes(fmt: Format, symbols: np.ndarray, found: Detections) -> np.ndarray:
    """A sum that is above 0 if the frame is read the right way round, and its variance by chance.

    Add those of several frames, and give them to `mirror_margin`.
    """
    if fmt.copies == 1 or not len(found.h):
        return np.zeros(2)
    size, copies = fmt.subcarriers, [0, fmt.sub_blocks]
    places, sequences = (part[:, copies] for part in placed_sequences(fmt, found.chirps))
    sent = np.fft.ifft(sequences * delay_ramp(fmt, found.delta)[:, None]) + 0j
    beams = found.h.reshape(len(found.h), -1)[:, : len(symbols)].conj()
    heard = np.fft.ifft(np.einsum("da,adcn->dcn", beams, symbols[:, places].astype(complex)))
    power, products, time = np.abs(sent) ** 2, heard * sent.conj(), np.arange(size)
    centres, gains = power @ time, products.sum(axis=2)
    since = time - centres[..., None]
    energies = (np.abs(heard) ** 2).sum(axis=2)
    noise = np.maximum(energies - np.abs(gains) ** 2, 1e-4 * energies + 1e-300) / size
    precision = (2 * np.abs(gains) ** 2 * (power * since**2).sum(axis=2) / noise).sum(axis=1) + 1e-9
    slopes = 2 * ((products * since).sum(axis=2) * gains.conj()).imag / noise
    apart = np.diff(places)[:, 0]
    span = apart * (size + fmt.cp) + np.diff(centres)[:, 0]
    error = np.angle(gains[:, 1] * gains[:, 0].conj()) - slopes.sum(axis=1) / precision * span
    weights = np.exp(-(span**2 / precision + _WOBBLE) / 2)
    gained = np.pi / 2 + 2 * np.pi * fmt.cp / size * apart
    votes = weights * (np.cos(error) - np.cos(error + gained))
    return np.array([votes.sum(), (weights**2 * (1 - np.cos(gained))).sum()])


def mirror_margin(votes: np.ndarray) -> float:
    """In deviations."""
    return float(votes[0] / np.sqrt(votes[1] + 0.1))
