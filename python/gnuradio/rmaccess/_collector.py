"""Gathering whole frames from pieces of any size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


class Collector:
    """Gathers `length` items from each of `streams` streams."""

    def __init__(self, streams: int, length: int, item_shape: tuple[int, ...] = ()) -> None:
        self._shape = (streams, length, *item_shape)
        self._buffer = np.empty(self._shape, np.complex64)
        self.filled = 0

    @property
    def missing(self) -> int:
        return self._shape[1] - self.filled

    def add(self, pieces: Sequence[np.ndarray], start: int = 0, stop: int | None = None) -> int:
        """Copy in as much of each piece[start:stop] as is missing; returns how much that was."""
        if stop is None:
            stop = min(len(piece) for piece in pieces)
        count = min(stop - start, self.missing)
        for row, piece in zip(self._buffer, pieces, strict=True):
            row[self.filled : self.filled + count] = piece[start : start + count]
        self.filled += count
        return count

    def take(self) -> np.ndarray:
        """The full (streams, length, ...) array, which is now the caller's."""
        full, self._buffer, self.filled = self._buffer, np.empty(self._shape, np.complex64), 0
        return full
