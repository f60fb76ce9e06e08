"""Keeping count of the chirps that are found and yet give no message, and why."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..decoders.evidence import Joining

# For each of `Joining`'s causes.
CAUSES = (
    "their devices are too weak for all of a message's chirps to be heard; more power, more "
    "antennas or shorter messages would help",
    "they fail their parity or CRC; check that both ends have the same --bytes, --d, --parity "
    "and --crc",
    "their devices move, and other chirps were lost in fades; more antennas or shorter messages "
    "would help",
    "their devices are strong, but other chirps are missing; look for interference, a crowd, lost "
    "samples or a wrong frame start",
)
_RECENT_CHIRPS = 2000
_OFTEN = 0.1  # share of the chirps; a few devices are at the edge of hearing in any cell
_TELLING_FRAMES = 10  # that a running receiver waits for; one may be cut by the stream's start


class UnjoinedMeter:
    def __init__(self, causes: Sequence[str] = CAUSES) -> None:
        self._causes = causes
        self._totals, self._recent = np.zeros((2, len(Joining._fields)))
        self._frames, self._has_warned = 0, False

    def add(self, joining: Joining) -> str | None:
        """A warning, the first time that it happens often."""
        if not any(joining):
            return None
        self._totals += joining
        self._recent = self._recent * np.exp(-sum(joining) / _RECENT_CHIRPS) + joining
        self._frames += joining.joined < sum(joining)
        if self._has_warned or self._frames < _TELLING_FRAMES or not _is_often(self._recent):
            return None
        self._has_warned = True
        share = 1 - self._recent[0] / self._recent.sum()
        return f"{share:.0%} of the chirps found give no message: {self._cause(self._recent)}"

    def stats(self) -> dict[str, Any]:
        return {
            "unjoined": int(self._totals[1:].sum()),
            "unjoined_cause": self._cause(self._recent) if _is_often(self._recent) else None,
        }

    def summary(self) -> tuple[bool, str] | None:
        """Whether it is worth a warning, and a sentence; None if it never happened."""
        if not (count := int(self._totals[1:].sum())):
            return None
        return _is_often(self._totals) and not self._has_warned, (
            f"{count} of {int(self._totals.sum())} chirps found gave no message: "
            f"{self._cause(self._totals)}"
        )

    def _cause(self, counts: np.ndarray) -> str:
        return self._causes[int(counts[1:].argmax())]


def _is_often(counts: np.ndarray) -> bool:
    return bool(counts[1:].sum() > _OFTEN * counts.sum())
