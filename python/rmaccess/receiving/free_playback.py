"""A recording of free-running devices: what differs from one of frames."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

from ..decoders import make_decoder
from ..recordings.model import Recording
from ..sampling.window import swap_iq
from ..support.errors import InputError
from ..timing.diagnosis import NO_SIGNAL, is_only_noise, plain_fault
from ..waveform.format import Format
from ..waveform.stretches import OVERSAMPLE, check_free_rate, checked_free_format, widest_cfo_hz
from .playback import Playback
from .settings import Stated, chosen_timing

log = logging.getLogger("rmaccess")


class FreePlayback(Playback):
    def __init__(self, recording: Recording, fmt: Format, rate: float, stated: Stated) -> None:
        if stated.offset:
            raise InputError("free timing has no frame start to give, so leave --offset out")
        check_free_rate(checked_free_format(fmt), rate)
        recording = replace(recording, settings={**recording.settings, "offset": 0})
        super().__init__(recording, replace(fmt, oversample=OVERSAMPLE), rate, stated)

    def warn_of_losses(self, stats: dict[str, Any]) -> None:
        if stats["overflows"]:
            log.warning("the messages that %d gaps touched are lost", stats["overflows"])
        if stats["invalid_samples"]:
            log.warning("%d NaN or infinite samples were left out", stats["invalid_samples"])
        if stats["dropped"]:
            log.warning("%d stretches read but not decoded", stats["dropped"])
        if stats["disturbed"]:
            log.info("%d of %d stretches held interference", stats["disturbed"], stats["frames"])
        if not stats["records"] and not self.stopping.is_set():
            log.warning("nothing decoded; %s", self._find_cause())

    def _end_stream(self) -> None:
        """Its last stretch went out as it was flushed."""

    def _find_cause(self) -> str:
        fmt, samples = self._fmt, self._excerpt.loudest()[1]
        if fault := plain_fault(fmt, samples):
            return fault
        if is_only_noise(fmt, samples):
            return NO_SIGNAL
        wide = make_decoder(fmt, "fast", timing="free", max_cfo_hz=widest_cfo_hz(fmt))
        if len(found := wide.decode(samples)):
            return (
                f"there are devices from {found.cfo_hz.min():+.0f} to {found.cfo_hz.max():+.0f} Hz "
                "off the centre: use --center-offset, --ppm or --max-cfo-hz"
            )
        if len(wide.decode(swap_iq(samples))):
            option = "--no-swap-iq" if self._taken.is_mirrored else "--swap-iq"
            return f"I and Q are the other way round: use {option}"
        return "check --center-offset, --rate and the format, which free timing does not search for"


def open_playback(recording: Recording, fmt: Format, rate: float, stated: Stated) -> Playback:
    is_free = chosen_timing(recording, stated) == "free"
    return (FreePlayback if is_free else Playback)(recording, fmt, rate, stated)
