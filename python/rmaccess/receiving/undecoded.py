"""Keeping count of the frames that a decoder leaves with devices in them, and what would help."""

from __future__ import annotations

from typing import Any

_RECENT_FRAMES = 100
_OFTEN = 0.25  # share of the frames; the sign is statistical, and shows now and then in any crowd


class UndecodedMeter:
    def __init__(self) -> None:
        self._frames = self._unfinished = 0
        self._share = self._devices = 0.0
        self._advice = ""

    def add(self, devices: float, advice: str) -> None:
        self._frames += 1
        self._share += ((devices > 0) - self._share) / min(self._frames, _RECENT_FRAMES)
        if devices:
            self._unfinished += 1
            self._devices += (devices - self._devices) / min(self._unfinished, _RECENT_FRAMES)
            self._advice = advice

    def stats(self) -> dict[str, Any]:
        is_often = self._share > _OFTEN
        return {
            "unfinished": self._unfinished,
            "undecoded": rounded(self._devices) if is_often else None,
            "advice": self._advice if is_often else None,
        }

    def summary(self) -> tuple[bool, str] | None:
        """Whether it happened often, and a sentence; None if it never did."""
        if not self._unfinished:
            return None
        return self._unfinished > _OFTEN * self._frames, (
            f"{self._unfinished} of {self._frames} frames were left with undecoded signal: "
            f"{describe(rounded(self._devices), self._advice)}"
        )


def rounded(devices: float) -> int:
    """To the two figures that the estimate deserves at best."""
    return max(round(float(f"{devices:.2g}")), 1)


def describe(devices: int, advice: str) -> str:
    return f"roughly {devices} more devices, weaker than those decoded; {advice}"
