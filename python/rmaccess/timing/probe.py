"""Decoding a frame only to learn whether it is read rightly, and how far off it is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..decoders import make_decoder
from ..waveform.format import Format, check_bits
from ..waveform.ofdm import wrap
from .mirror import mirror_votes

PROBED_ANTENNAS = 4  # more would cost time, and only weak devices need them
_EFFORT = 0.5
_SURE = 8  # confidence, from which a device's delay and frequency can be relied on


class Sounding(NamedTuple):
    """The weight of a frame's evidence, and its surer devices' delays (in samples) and offsets."""

    weight: float
    delays: np.ndarray
    cfo_hz: np.ndarray
    mirror: np.ndarray = np.zeros(2)  # see `mirror_votes`


def has_telling_checks(fmt: Format) -> bool:
    return check_bits(fmt) >= 8


def gives_evidence(fmt: Format) -> bool:
    return fmt.copies == 2 or has_telling_checks(fmt)


class Probe:
    def __init__(self, fmt: Format) -> None:
        self._fmt, self._decoder = fmt, make_decoder(fmt, "fast")
        self._decoder.prepare()
        # A synchronous decoder measures no delay, so there the bits are read as if they had one.
        timed = Format(fmt.m, fmt.p, cp=fmt.cp, copies=fmt.copies, spacing=fmt.spacing)
        self._timer = make_decoder(timed, "fast") if fmt.synchronous else None
        self.gives_evidence = gives_evidence(fmt)

    def sound(self, symbols: np.ndarray, checks_mirror: bool = False) -> Sounding:
        """symbols: one frame's, (antennas, symbols, N)."""
        fmt, symbols = self._fmt, symbols[:PROBED_ANTENNAS]
        if not np.isfinite(symbols).all():
            return Sounding(0.0, np.empty(0), np.empty(0))
        found = self._decoder.detect(symbols, _EFFORT)
        evidence = getattr(found, "evidence", None)
        weight = evidence.weight if evidence else float(len(found.h))
        votes = mirror_votes(fmt, symbols, found) if checks_mirror else np.zeros(2)
        per_radian = fmt.subcarriers * fmt.oversample / (2 * np.pi)
        if self._timer:
            found = self._timer.detect(symbols[:, : fmt.slots], _EFFORT)
            delays = wrap(4 * found.delta) / 4 * per_radian
        else:
            middle = fmt.cp * fmt.oversample / 2
            delays = wrap(found.delta - middle / per_radian) * per_radian + middle
        is_sure = found.confidence >= _SURE
        return Sounding(weight, delays[is_sure], found.cfo_hz[is_sure], votes)


def activity(symbols: np.ndarray, frames: int) -> np.ndarray:
    """Each frame's loudest symbol over the quieter ones', in deviations of noise."""
    parts = symbols[:PROBED_ANTENNAS]
    floats = (
        np.asarray(parts, np.complex64)[..., None].view(np.float32).reshape(*parts.shape[:2], -1)
    )
    with np.errstate(all="ignore"):
        energies = np.einsum("asn,asn->s", floats, floats).astype(float)
        if not 1e-25 < energies.max() < 1e30:  # beyond single precision, or nearly
            energies = np.square(np.abs(parts), dtype=float).sum(axis=(0, 2))
    energies = np.nan_to_num(energies, posinf=0)
    usual = np.partition(energies, len(energies) // 3)[len(energies) // 3]
    ratios = energies.reshape(frames, -1).max(axis=1) / (usual + 1e-9 * energies.max() + 1e-300)
    return (ratios - 1) * math.sqrt(len(parts) * parts.shape[2])
