"""The devices' own radios: filter, I/Q image, amplifier and oscillator, in that order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..waveform.format import Format
from ..waveform.ofdm import modulate
from .impairments import Impairments

_RAPP_SMOOTHNESS = 2  # usual for a solid-state amplifier
_RINGING = 12  # time constants of the filter's slowest pole, after which it is 100 dB down


class Transmitters(NamedTuple):
    """The radios of n devices in one frame.

    poles: the filter's, per sample.  image: (n,) each one's gain for the conjugate.
    saturation: over the RMS.  wander: the phase's variance per sample.  seeds: (n,) of that phase.
    """

    poles: np.ndarray
    image: np.ndarray
    saturation: float
    wander: float
    seeds: np.ndarray

    def take(self, index: np.ndarray | slice) -> Transmitters:
        return self._replace(image=self.image[index], seeds=self.seeds[index])

    @property
    def tail(self) -> int:
        """Samples for which a symbol rings on."""
        return math.ceil(_RINGING / -self.poles.real.max()) if self.poles.size else 0

    def response(self, radians_per_sample: np.ndarray) -> np.ndarray:
        return np.prod(self.poles / (self.poles - 1j * radians_per_sample[:, None]), axis=1)

    def modulate(self, fmt: Format, sequences: np.ndarray, early: np.ndarray) -> np.ndarray:
        """(k, N) symbols through the filter, exactly -> (k, symbol_samples + tail).

        early: (k,) the fraction of a sample by which each begins before its first sample.
        """
        if not self.poles.size:
            return modulate(fmt, sequences[:, None])
        poles, length, size = self.poles, fmt.symbol_samples, fmt.subcarriers
        omega = 2 * np.pi * (np.arange(size) - size / 2) / (size * fmt.oversample)
        gaps = poles[:, None] - poles + np.eye(len(poles))
        residues = np.prod(-poles) / np.prod(gaps, axis=1)
        waves = modulate(fmt, (sequences * self.response(omega))[:, None])
        waves = np.pad(waves, ((0, 0), (0, self.tail)))
        # To the steady response, switching on and off each add a decay for every pole.
        for edge, sign in (0, -1), (length, 1):
            at_edge = np.exp(1j * np.outer(edge - early - fmt.cp * fmt.oversample, omega))
            state = (sequences * at_edge) @ (residues / (1j * omega[:, None] - poles)) / size**0.5
            decay = np.exp(np.outer(poles, np.arange(self.tail)))
            waves[:, edge : edge + self.tail] += (
                sign * state * np.exp(np.outer(early, poles)) @ decay
            )
        return waves

    def distort(self, waves: np.ndarray, rms: np.ndarray, phases: np.ndarray | None) -> np.ndarray:
        """A row of samples for each device, whose RMS (n,) sets its amplifier's scale."""
        if self.image.any():
            waves = waves + self.image[:, None] * waves.conj()
        if math.isfinite(self.saturation):
            drive = np.abs(waves) / (self.saturation * rms[:, None] + 1e-300)
            waves = waves / (1 + drive ** (2 * _RAPP_SMOOTHNESS)) ** (0.5 / _RAPP_SMOOTHNESS)
        return (waves if phases is None else waves * np.exp(1j * phases)).astype(np.complex64)

    def phases(self, starts: np.ndarray, length: int, zero_at: int) -> np.ndarray | None:
        """(n, k, length) of a random walk, for symbols that begin at samples `starts` (n, k).

        It is 0 at sample `zero_at` of each device's first symbol, where its h is stated.
        """
        if not self.wander or not starts.size:
            return None
        rng, order = np.random.default_rng(self.seeds), np.argsort(starts, axis=1)
        steps = rng.standard_normal((*starts.shape, length), np.float32)
        pauses = np.diff(np.take_along_axis(starts, order, 1), axis=1) - length
        steps[:, 1:, 0] *= np.sqrt(1 + np.maximum(pauses, 0))
        walk = np.cumsum(steps.reshape(len(starts), -1), axis=1).reshape(steps.shape)
        walk = np.take_along_axis(walk, np.argsort(order, axis=1)[..., None], 1)
        return (walk - walk[:, :1, zero_at, None]) * math.sqrt(self.wander)


def draw_transmitters(
    fmt: Format, flaws: Impairments, count: int, rng: np.random.Generator
) -> Transmitters | None:
    """None if they are perfect."""
    image_db, backoff_db = flaws.iq_image_db, flaws.backoff_db
    if image_db is None and backoff_db is None and not (flaws.linewidth_hz or flaws.filter_order):
        return None
    image = 0 if image_db is None else 10 ** (image_db / 20)
    return Transmitters(
        filter_poles(fmt, flaws),
        image * np.exp(2j * np.pi * rng.random(count)),
        math.inf if backoff_db is None else 10 ** (backoff_db / 20),
        2 * np.pi * flaws.linewidth_hz / fmt.sample_rate,
        rng.integers(1 << 32, size=count),
    )


def filter_poles(fmt: Format, flaws: Impairments) -> np.ndarray:
    """A Butterworth filter's."""
    edge, order = fmt.subcarriers * fmt.spacing / 2, int(flaws.filter_order)
    cutoff = flaws.filter_hz or edge
    if cutoff < edge / 4:
        raise InputError(
            f"filter_hz is {cutoff:g}, which would cut most of the band's ±{edge:g} Hz"
        )
    angles = np.pi * (2 * np.arange(order) + order + 1) / (2 * max(order, 1))
    return 2 * np.pi * cutoff / fmt.sample_rate * np.exp(1j * angles)
