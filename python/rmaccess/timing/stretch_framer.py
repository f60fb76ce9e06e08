"""Under free timing, a stream is cut into overlapping stretches of samples instead of frames."""

from __future__ import annotations

from collections import deque
from fractions import Fraction

import numpy as np

from ..waveform.stretches import Stretches
from .framer import Cut, Framer


class StretchFramer(Framer):
    """A Cut's symbols are a stretch's samples in rows of N, with NaN where there are none."""

    reads_ahead = True

    def __init__(self, stretches: Stretches, antennas: int) -> None:
        super().__init__(stretches.fmt, antennas)
        self._stretches, self._antennas = stretches, antennas
        self._early: deque[Cut] = deque()  # cut before all their samples had come

    def needed(self) -> int:
        return self.window.end if self._early else self._first() + self._stretches.length

    def step(self) -> Cut:
        return self._early.popleft() if self._early else self._next()

    def jump(self, position: int) -> None:
        stretches, window = self._stretches, self.window
        if position >= self._first() + stretches.length:
            self.hurry(True)  # with no end, that stretch gives every message before the gap
            self.frame += window.end > window.start
            after = (position + stretches.lead - stretches.length) // stretches.step + 1
            self._advance_to(max(after, self.frame))
            window.discard_before(self._first())
        if window.end > window.start:
            gap = np.broadcast_to(np.complex64(np.nan), (self._antennas, position - window.end))
            window.append(gap, 0, gap.shape[1])
        else:
            window.restart(position)

    def shift(self, samples: Fraction) -> None:
        """There is no grid to move."""

    def hurry(self, is_hurried: bool) -> None:
        """The stretch is cut again once it is whole."""
        while is_hurried and self.window.end >= self._first() + self._stretches.length:
            self._early.append(self._next())
        if is_hurried and self.is_holding:
            self._early.append(self._stretch())
            self.used = self.window.end

    @property
    def is_holding(self) -> bool:
        return self.window.end > max(self.used, self.window.start)

    def _first(self) -> int:
        return self.frame * self._stretches.step - self._stretches.lead

    def _next(self) -> Cut:
        cut = self._stretch()
        self.frame += 1
        self.window.discard_before(self._first())
        return cut

    def _stretch(self) -> Cut:
        window, first = self.window, self._first()
        samples = self._stretches.cut(window.read(window.start, window.end), first - window.start)
        return Cut(
            self.frame, Fraction(first), samples.reshape(len(samples), -1, self.fmt.subcarriers)
        )
