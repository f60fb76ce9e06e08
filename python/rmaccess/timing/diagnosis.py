"""Why a recording gave no records."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..decoders import make_decoder
from ..support.errors import InputError
from ..waveform.format import Format
from ..waveform.ofdm import demodulate
from .beacon import beacon_samples, find_beacon
from .find_start import find_start


def diagnose(fmt: Format, head: np.ndarray, timing: str, offset: int) -> str:
    """The likely cause, and what to try, from the recording's first samples (antennas, n)."""
    if head.shape[1] < fmt.frame_samples:
        return f"it has {head.shape[1]} samples, and a frame takes {fmt.frame_samples}"
    with np.errstate(all="ignore"):
        parts = np.abs(np.ascontiguousarray(head).view(np.float32))
        if not np.isfinite(parts).all() or parts.max() > 1e30:
            return "it has NaN, infinite or huge samples: check --datatype and its byte order"
    if parts.max() == 0:
        return "there is no signal: its first samples are all zero"
    if np.mean(parts >= 0.999 * parts.max()) > 0.01:
        return "the samples are clipped: lower the receiver's gain"
    if hint := _other_reading(fmt, head, timing, offset):
        return hint
    power = np.square(np.abs(head - head.mean(axis=1, keepdims=True)), dtype=float).mean(axis=0)
    length = fmt.symbol_samples
    by_symbol = power[: len(power) // length * length].reshape(-1, length).mean(axis=1)
    if by_symbol.max() < (1.3 + 8 / length**0.5) * np.median(by_symbol):
        return "there seems to be no signal, only noise: check the frequency, gain and antennas"
    return (
        "there is a signal, but likely in another format: check --m, --p, --d, --cp, --rate, "
        "--antennas, --datatype and --center-offset"
    )


def _other_reading(fmt: Format, head: np.ndarray, timing: str, offset: int) -> str | None:
    """A change of timing, or of I and Q, under which the recording does decode."""
    readings: list[tuple[np.ndarray, list[str]]] = [
        (head, []),
        (1j * head.conj(), ["I and Q seem swapped: give --swap-iq"]),
    ]
    for samples, advice in readings:
        if find_beacon(fmt, samples[:, : 2 * (fmt.frame_samples + beacon_samples(fmt))]):
            advice += ["it has beacons: give --timing beacon"] * (timing != "beacon")
            return "; ".join(advice) or None
    for samples, advice in readings:
        with suppress(InputError):
            start = find_start(fmt, samples)
            if _decodes(fmt, samples[:, start:]):
                if timing == "beacon":
                    advice.append("it has no beacon: give --timing count")
                if abs(start - offset) > fmt.cp * fmt.oversample:
                    advice.append(f"frames start at sample {start}: give --find-start or --offset")
                if advice:
                    return "; ".join(advice)
    return None


def _decodes(fmt: Format, samples: np.ndarray) -> bool:
    decoder, length = make_decoder(fmt), fmt.frame_samples
    starts = range(0, samples.shape[1] - length + 1, length)
    return any(len(decoder.decode(demodulate(fmt, samples[:, at : at + length]))) for at in starts)
