"""What real oscillators, rooms and converters add. Everything is off by default."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..support.checks import real_number, whole_number
from ..support.errors import InputError


@dataclass(frozen=True)
class Impairments:
    """Of each device:

    cfo_hz: its frequency offset is uniform within plus and minus this.
    doppler_hz: the largest Doppler shift; its paths fade in time with Clarke's spectrum.
    taps: later paths as (seconds after the first, dB relative to the first). Each fades on its own
        at each antenna, and the mean power of all the paths together stays the same.

    Of the receiving radio, in this order:

    timing_offset: seconds by which everything arrives late.
    clock_ppm: how fast its sample clock runs.
    common_cfo_hz: a frequency offset of everything that it hears.
    dc_db: a DC offset's power over the noise power.
    clip_db: full scale of I and of Q, squared, over the noise power.
    adc_bits: the converter's resolution over that full scale; 0 for no quantisation.
    """

    cfo_hz: float = 0.0
    doppler_hz: float = 0.0
    taps: Sequence[tuple[float, float]] = ()
    timing_offset: float = 0.0
    clock_ppm: float = 0.0
    common_cfo_hz: float = 0.0
    dc_db: float | None = None
    clip_db: float | None = None
    adc_bits: int = 0

    def __post_init__(self) -> None:
        real_number("cfo_hz", self.cfo_hz, 0)
        real_number("doppler_hz", self.doppler_hz, 0)
        real_number("timing_offset", self.timing_offset, 0, 10)
        real_number("clock_ppm", self.clock_ppm, -1e4, 1e4)
        real_number("common_cfo_hz", self.common_cfo_hz)
        for name, level in ("dc_db", self.dc_db), ("clip_db", self.clip_db):
            if level is not None:
                real_number(name, level, -200, 200)
        if whole_number("adc_bits", self.adc_bits, 0, 24) and self.clip_db is None:
            raise InputError("adc_bits needs clip_db, which sets the converter's full scale")
        try:
            pairs = [(delay, gain) for delay, gain in self.taps]
        except (TypeError, ValueError):
            raise InputError(f"taps must be (seconds, dB) pairs, not {self.taps!r}") from None
        taps = tuple(
            (
                real_number("a tap's delay", delay, 0, 1),
                real_number("a tap's gain", gain, -200, 200),
            )
            for delay, gain in pairs
        )
        object.__setattr__(self, "taps", taps)
