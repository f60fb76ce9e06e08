"""The decoders, by name."""

from __future__ import annotations

from ..support.errors import InputError
from ..waveform.format import Format
from .base import Decoder

DECODERS = ("paper", "fast", "deep")
DEFAULT_DECODER = "fast"


def make_decoder(
    fmt: Format,
    name: str = DEFAULT_DECODER,
    *,
    threshold: float | None = None,
    min_confidence: float | None = None,
    noise_power: float | None = None,
    devices: int | None = None,
) -> Decoder:
    """A decoder for `fmt`.

    threshold: the mean |h|**2 above which a message is flagged in_cell; None for the noise power
        that the decoder measures.
    min_confidence: `fast` and `deep` keep back messages below it; None for their default.
    noise_power, devices: for the stopping rule of `paper`, which estimates what it is not told.
        The other decoders never see them.
    """
    if name == "paper":
        from .paper import PaperDecoder

        return PaperDecoder(fmt, threshold, noise_power, devices)
    if name in DECODERS:
        from .engine.decoder import EngineDecoder  # imports Numba, which takes a while
        from .engine.efforts import EFFORTS

        return EngineDecoder(fmt, EFFORTS[name], threshold, min_confidence)
    raise InputError(f"decoder must be one of {', '.join(DECODERS)}, not {name!r}")
