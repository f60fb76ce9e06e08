"""Keeping count of the interference that a decoder reports."""

from __future__ import annotations

import math

import numpy as np

_DISTURBED = 0.25  # of the noise power, on average over a frame; a decibel lost were it left in
_RECENT_FRAMES = 100


class InterferenceMeter:
    def __init__(self) -> None:
        self._disturbed = self._frames = 0
        self._recent = 0.0

    def add(self, interference: np.ndarray | None, noise_power: float) -> None:
        """One frame's power in each symbol; None from a decoder that does not measure it."""
        if interference is not None and noise_power > 0:
            ratio = float(interference.sum()) / len(interference) / noise_power
            self._frames += 1
            self._disturbed += ratio > _DISTURBED
            self._recent += (ratio - self._recent) / min(self._frames, _RECENT_FRAMES)

    def stats(self) -> dict[str, object]:
        level = round(10 * math.log10(self._recent), 1) if self._recent > _DISTURBED else None
        return {"disturbed": self._disturbed, "interference_db": level}
