"""Whether the receiver is really receiving, and so which frames' records may go out."""

from __future__ import annotations

import math
from collections import deque
from typing import Generic, TypeVar

Frame = TypeVar("Frame")

# The belief is the log-odds that frames are being read rightly, summed from their evidence.
_LOCKED, _LOST = 6.0, -4.0
_FIRMEST = 9.0  # either way, so that a change shows within a frame or two
_BENEFIT_OF_DOUBT = -2.0  # above it, what has waited long enough goes out
_PATIENCE_SECONDS, _MOST_WAITING = 0.25, 256  # that a frame waits for later evidence
_FORGET_SECONDS = 5.0  # in which a loss fades, if nothing more is heard


class Health(Generic[Frame]):
    """Takes frames in order, and gives them back in order, each with whether to trust it.

    One frame often cannot tell, so it may have to wait for the next ones.
    """

    def __init__(self, frame_seconds: float) -> None:
        self._patience = min(math.ceil(_PATIENCE_SECONDS / frame_seconds), _MOST_WAITING)
        self._fading = math.exp(-frame_seconds / _FORGET_SECONDS)
        self._waiting: deque[tuple[Frame, float]] = deque()
        self._belief, self._next_number = 0.0, 0
        self.is_lost = self.has_locked = False

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def add(
        self, frame: Frame, number: int, weight: float, is_empty: bool
    ) -> list[tuple[Frame, bool]]:
        """weight: of the frame's evidence.  is_empty: it has no records."""
        if number != self._next_number:  # after a gap, the frames may be somewhere else
            self._belief = min(self._belief, 0.0)
        self._next_number = number + 1
        self._belief *= self._fading if self._belief < 0 else 1
        self._belief = min(max(self._belief + weight, -_FIRMEST), _FIRMEST)
        self._waiting.append((frame, weight))
        self.has_locked |= self._belief >= _LOCKED
        if self._belief <= _LOST and weight < 0:
            self.is_lost = True
            return self.flush()
        self.is_lost &= self._belief < _BENEFIT_OF_DOUBT
        if (self._belief >= _LOCKED and weight >= 0) or (is_empty and self.waiting == 1):
            return self.flush()
        return self._decide(self.waiting - self._patience)

    def flush(self) -> list[tuple[Frame, bool]]:
        """Decide on all that wait, by what is known now."""
        return self._decide(self.waiting)

    def _decide(self, count: int) -> list[tuple[Frame, bool]]:
        is_trusted = self._belief > _BENEFIT_OF_DOUBT and not self.is_lost
        decided = [self._waiting.popleft() for _ in range(count)]
        return [(frame, is_trusted and weight > _LOST) for frame, weight in decided]
