"""The decoders, by name."""

from __future__ import annotations

from ..support.errors import InputError
from ..waveform.antenna_array import AntennaArray
from ..waveform.format import Format
from ..waveform.stretches import checked_timing
from .base import Decoder, checked_effort

DECODERS = ("auto", "fast", "deep", "paper")
DEFAULT_DECODER = "auto"


def make_decoder(
    fmt: Format,
    name: str = DEFAULT_DECODER,
    *,
    threshold: float | None = None,
    min_confidence: float | None = None,
    noise_power: float | None = None,
    devices: int | None = None,
    effort: float = 1.0,
    array: AntennaArray | str | None = None,
    timing: str | None = None,
    max_cfo_hz: float | None = None,
) -> Decoder:
    """A decoder for `fmt`.

    threshold: the mean |h|**2 above which a message is flagged in_cell; None for the noise power
        that the decoder measures.
    min_confidence: all but `paper` keep back messages below it; None for their default.
    noise_power, devices: for the stopping rule of `paper`, which estimates what it is not told.
        The other decoders never see them.
    effort: scales the work, up to 100 times.
    array: where the antennas stand, such as "line" or "4x2:0.5", for each message's direction.
    timing: "free" for devices that keep their own time. `decode` then takes samples.
    max_cfo_hz: how far from the centre those are sought; None for 20 kHz.
    """
    decoder: Decoder
    if checked_timing(timing) != "free" and max_cfo_hz is not None:
        raise InputError("--max-cfo-hz applies only to --timing free")
    if timing == "free":
        from .engine.free.decoder import ROUNDS, FreeDecoder

        if name not in ROUNDS:
            raise InputError(f"free timing needs a decoder of {', '.join(ROUNDS)}, not {name!r}")
        decoder = FreeDecoder(fmt, ROUNDS[name], threshold, min_confidence, max_cfo_hz)
    elif name == "paper":
        from .paper import PaperDecoder

        decoder = PaperDecoder(fmt, threshold, noise_power, devices)
    elif name in DECODERS:
        from .engine.decoder import EngineDecoder  # imports Numba, which takes a while
        from .engine.efforts import EFFORTS

        decoder = EngineDecoder(fmt, EFFORTS[name], threshold, min_confidence)
    else:
        raise InputError(f"decoder must be one of {', '.join(DECODERS)}, not {name!r}")
    decoder.effort = checked_effort(effort)
    decoder.array = array
    return decoder
