"""Keeping the part of a stream that says most about it."""

from __future__ import annotations

import numpy as np


class Excerpt:
    """The loudest run of about `count` samples."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: list[np.ndarray] = []
        self._position = self._length = 0
        self._energy = 0.0
        self._best: tuple[float, int, list[np.ndarray]] = (-1.0, 0, [])

    def add(self, samples: np.ndarray, position: int) -> None:
        if position != self._position + self._length or self._length >= self._count:
            self._parts, self._position, self._length, self._energy = [], position, 0, 0.0
        self._parts = [*self._parts, samples]
        self._length += samples.shape[1]
        with np.errstate(all="ignore"):
            self._energy += float(np.square(np.abs(samples[0, ::7]), dtype=float).sum())
        energy = self._energy
        # An early one is nearer to what the user would look at, so a later one must be well louder.
        if self._position == self._best[1] or not energy <= 1.2 * self._best[0]:
            self._best = energy if np.isfinite(energy) else np.inf, self._position, self._parts

    def loudest(self) -> tuple[int, np.ndarray]:
        """Its position and samples (antennas, n). Any thread may ask."""
        _, position, parts = self._best
        return position, np.hstack(parts) if parts else np.empty((1, 0), np.complex64)
