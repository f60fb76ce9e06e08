"""The recent samples of a stream, addressed by their position in it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


class Window:
    """Holds positions `start` to `end` of each antenna. Positions count lost samples too."""

    def __init__(self, antennas: int) -> None:
        self._buffer = np.empty((antennas, 0), np.complex64)
        self._first = 0  # the buffer's column for `start`
        self.start = self.end = 0
        self.is_mirrored = False  # `read` swaps I and Q

    def append(self, pieces: Sequence[np.ndarray] | np.ndarray, first: int, count: int) -> None:
        """Add piece[first : first + count] of each antenna, less any that precede `start`."""
        unwanted = min(count, max(0, self.start - self.end))
        held, new = max(0, self.end - self.start), count - unwanted
        if self._first + held + new > self._buffer.shape[1]:
            kept = self._buffer[:, self._first : self._first + held]
            if held + new > self._buffer.shape[1]:
                # A file's antennas are interleaved, and are quickest left so.
                is_interleaved = isinstance(pieces, np.ndarray) and pieces.flags.f_contiguous
                shape = len(kept), (held + new) * 3 // 2
                self._buffer = np.empty(shape, np.complex64, "F" if is_interleaved else "C")
            self._buffer[:, :held], self._first = kept, 0
        at = self._first + held
        if isinstance(pieces, np.ndarray):
            self._buffer[:, at : at + new] = pieces[:, first + unwanted : first + count]
        else:
            for row, piece in zip(self._buffer, pieces, strict=True):
                row[at : at + new] = piece[first + unwanted : first + count]
        self.end += count

    def read(self, first: int, stop: int) -> np.ndarray:
        """(antennas, stop - first), with zeros where nothing is held. Valid until `append`."""
        low = min(max(first, self.start), stop)
        high = max(low, min(stop, self.end))
        held = self._buffer[:, self._first + low - self.start :][:, : high - low]
        if self.is_mirrored:
            held = swap_iq(held)
        if (low, high) == (first, stop):
            return held
        return np.pad(held, ((0, 0), (low - first, stop - high)))

    def discard_before(self, position: int) -> None:
        if position > self.start:
            self._first = 0 if position >= self.end else self._first + position - self.start
            self.start = position

    def restart(self, position: int) -> None:
        """Forget everything; the next sample is at `position`."""
        self._first, self.start, self.end = 0, position, position


def swap_iq(samples: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return 1j * samples.conj()
