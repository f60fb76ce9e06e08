"""The receiving radio's flaws, applied to a continuous stream."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ..sampling.resampling import Resampler
from .impairments import Impairments


class Radio:
    """Applies timing, clock and frequency offsets, DC, clipping and quantisation, in that order."""

    def __init__(
        self, impairments: Impairments, sample_rate: float, antennas: int, noise_power: float
    ) -> None:
        self._impairments = impairments
        self._sample_rate = sample_rate
        self._noise_power = noise_power
        late = impairments.timing_offset * sample_rate
        self._resampler = None
        if late or impairments.clock_ppm:
            step = 1 / (1 + Fraction(impairments.clock_ppm) / 10**6)
            self._resampler = Resampler(antennas, step, late)
        self._antennas, self._produced = antennas, 0

    def receive(self, samples: np.ndarray) -> np.ndarray:
        """The next (antennas, n) samples in; about as many out, the rest held for the next call."""
        return self._convert(self._resampler.push(samples) if self._resampler else samples)

    def adjust(self, impairments: Impairments, noise_power: float) -> None:
        """The timing and clock offsets stay as they are."""
        self._impairments, self._noise_power = impairments, noise_power

    def flush(self) -> np.ndarray:
        """The samples that are still held."""
        nothing = np.empty((self._antennas, 0), np.complex64)
        return self._convert(self._resampler.flush()) if self._resampler else nothing

    def _convert(self, samples: np.ndarray) -> np.ndarray:
        flaws = self._impairments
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

    def _amplitude(self, level_db: float) -> float:
        return math.sqrt(self._noise_power * 10 ** (level_db / 10))
