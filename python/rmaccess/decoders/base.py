"""What every decoder has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..checks import real_number
from ..chirp import Chirps
from ..encoder import read_payloads
from ..format import MAX_ANTENNAS, Format
from ..messages import Messages, mean_power


class NonFiniteFrame(ValueError):
    """A frame that holds NaN or infinite samples."""


class Detections(NamedTuple):
    """Candidate messages, with the shapes of `Messages`, before parity and CRC are checked."""

    chirps: Chirps
    h: np.ndarray
    delta: np.ndarray
    cfo_hz: np.ndarray
    confidence: np.ndarray
    noise_power: float


class Decoder(ABC):
    """Turns one frame's symbols into messages. It keeps no state, so threads may share it.

    threshold: the mean |h|**2 above which a message is flagged in_cell; None for the noise power.
    """

    def __init__(self, fmt: Format, threshold: float | None = None) -> None:
        self.fmt = fmt
        self.threshold = None if threshold is None else real_number("threshold", threshold, 0)

    def prepare(self) -> None:  # noqa: B027
        """Do slow set-up, such as compiling, now instead of on the first frame."""

    def decode(self, symbols: np.ndarray, effort: float = 1.0) -> Messages:
        """(antennas, symbols, N), as `demodulate` gives -> the messages, strongest first.

        An `effort` below 1 asks for about that share of the usual work.
        """
        fmt, symbols = self.fmt, np.asarray(symbols, np.complex64)
        shape = (fmt.symbols, fmt.subcarriers)
        if symbols.shape[1:] != shape or not 1 <= len(symbols) <= MAX_ANTENNAS:
            raise ValueError(
                f"a frame has the shape (1 to {MAX_ANTENNAS} antennas, {shape[0]}, {shape[1]}), "
                f"not {symbols.shape}"
            )
        if not np.isfinite(symbols).all():
            raise NonFiniteFrame("the frame holds NaN or infinite samples")
        found = self.detect(symbols, real_number("effort", effort, high=1, above=0))
        power = mean_power(found.h)
        payloads = read_payloads(fmt, found.chirps)
        strongest: dict[int, int] = {}
        for row in np.argsort(-power, kind="stable").tolist():
            if (payload := payloads[row]) is not None:
                strongest.setdefault(payload, row)
        rows = np.array(list(strongest.values()), int)
        threshold = found.noise_power if self.threshold is None else self.threshold
        return Messages(
            list(strongest),
            found.chirps.take(rows),
            found.h[rows],
            found.delta[rows],
            found.cfo_hz[rows],
            power[rows] > threshold,
            found.confidence[rows],
            found.noise_power,
        )

    @abstractmethod
    def detect(self, symbols: np.ndarray, effort: float) -> Detections:
        """The decoder's own work, on a finite complex64 frame that it must not alter."""
