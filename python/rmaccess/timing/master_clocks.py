"""Master clocks and sample rates under which a radio needs no resampling."""

from __future__ import annotations

import math
from collections.abc import Iterable

# Those that can be chosen only as the radio is opened, by the start of the product's name.
_AT_OPENING = {
    ("x3", "ni-29"): (200e6, 184.32e6),
    ("n30", "n31"): (125e6, 122.88e6, 153.6e6),
    ("n32",): (250e6, 245.76e6, 200e6),
}
_TWO_CHANNEL_LIMIT = 30.72e6  # of the B200 series


def opening_clock(product: str, sample_rate: float) -> float | None:
    """None if there is no choice, or none that fits."""
    clocks = [
        c for names, own in _AT_OPENING.items() if product.lower().startswith(names) for c in own
    ]
    # An odd decimation leaves out the half-band filters.
    return next((c for step in (2, 1) for c in clocks if _divides(step * sample_rate, c)), None)


def pinned_clock(current: float, sample_rate: float, channels: int) -> float | None:
    """What to fix a master clock at that UHD has chosen for this rate; None for a fixed one."""
    if current > 2 * _TWO_CHANNEL_LIMIT or not _divides(sample_rate, current):
        return None
    if channels == 1 or current <= _TWO_CHANNEL_LIMIT:
        return current
    return sample_rate * 2 ** max(math.floor(math.log2(_TWO_CHANNEL_LIMIT / sample_rate)), 0)


def offered_rate(ranges: Iterable[tuple[float, float]], wanted: float) -> float:
    """The lowest rate from `wanted` up within these (low, high), or else the highest there is."""
    rates = [min(max(wanted, low), high) for low, high in ranges] or [wanted]
    return min((rate for rate in rates if rate >= wanted), default=max(rates))


def _divides(rate: float, clock: float) -> bool:
    return abs(clock / rate - round(clock / rate)) < 1e-9 and clock >= rate
