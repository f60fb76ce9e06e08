"""The receiving radio's flaws, applied to a continuous stream."""

from __future__ import annotations

import math

import numpy as np

from .impairments import Impairments

_HALF_TAPS = 24


class Radio:
    """Applies timing, clock and frequency offsets, DC, clipping and quantisation, in that order."""

    def __init__(
        self, impairments: Impairments, sample_rate: float, antennas: int, noise_power: float
    ) -> None:
        self._impairments = impairments
        self._sample_rate = sample_rate
        self._noise_power = noise_power
        self._late = impairments.timing_offset * sample_rate
        self._step = 1 / (1 + impairments.clock_ppm * 1e-6)
        self._resamples = bool(self._late or impairments.clock_ppm)
        self._held = np.zeros((antennas, math.ceil(self._late) + _HALF_TAPS), np.complex64)
        self._held_from = -self._held.shape[1]
        self._produced = 0

    def receive(self, samples: np.ndarray) -> np.ndarray:
        """The next (antennas, n) samples in; about as many out, the rest held for the next call."""
        flaws = self._impairments
        if self._resamples:
            samples = self._resample(samples)
        index = self._produced + np.arange(samples.shape[1])
        self._produced += samples.shape[1]
        if flaws.common_cfo_hz:
            samples = samples * np.exp(2j * np.pi * flaws.common_cfo_hz / self._sample_rate * index)
        if flaws.dc_db is not None:
            samples = samples + self._amplitude(flaws.dc_db)
        samples = np.ascontiguousarray(samples, np.complex64)
        if flaws.clip_db is not None:
            full_scale = self._amplitude(flaws.clip_db)
            parts = np.clip(samples.view(np.float32), -full_scale, full_scale)
            if flaws.adc_bits:
                steps = 2 ** (flaws.adc_bits - 1)
                parts = np.minimum(np.round(parts / full_scale * steps), steps - 1)
                parts *= full_scale / steps
            samples = parts.astype(np.float32).view(np.complex64)
        return samples

    @property
    def latency(self) -> int:
        """Samples of input that would push out all that is held."""
        return math.ceil(self._late) + 2 * _HALF_TAPS if self._resamples else 0

    def _amplitude(self, level_db: float) -> float:
        return math.sqrt(self._noise_power * 10 ** (level_db / 10))

    def _resample(self, samples: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, samples], axis=1)
        last_centre = self._held_from + held.shape[1] - _HALF_TAPS - 1
        # Giving no more than the input spans keeps a long timing offset from coming out at once.
        end = min(last_centre + self._late, last_centre + _HALF_TAPS + 1)
        count = max(0, math.ceil(end / self._step) - self._produced)
        instants = (self._produced + np.arange(count + 1)) * self._step - self._late
        whole = np.floor(instants).astype(int)
        fraction, centre = (instants - whole)[:-1], whole[:-1] - self._held_from
        out = np.zeros((len(held), count), np.complex64)
        for tap in range(1 - _HALF_TAPS, _HALF_TAPS + 1):
            distance = tap - fraction
            weight = np.sinc(distance) * np.cos(np.pi / 2 * distance / _HALF_TAPS) ** 2
            out += held[:, centre + tap] * weight.astype(np.float32)
        spent = max(0, whole[-1] - _HALF_TAPS - self._held_from)
        self._held, self._held_from = held[:, spent:], self._held_from + spent
        return out
