"""From each sub-block's readings to messages, with how sure each is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....waveform.chirp import Chirps
from ....waveform.encoder import read_payloads
from ....waveform.format import Format
from ...base import RatedDetections
from .report import Readings


def to_detections(
    fmt: Format,
    blocks: Sequence[Readings],
    stitch: Callable[..., Any],
    gate: float,
    noise_power: float,
) -> tuple[RatedDetections, int]:
    """The messages whose confidence, once their checks have vouched for them, reaches `gate`.

    Also returns how many passed those checks.
    """
    first = blocks[0]
    chirps, confidence, odds = _chirps(first), first.confidence, first.odds
    if fmt.d:
        paths, over_other_paths = stitch(fmt, blocks)
        chirps = Chirps.join(
            [_chirps(b).take(rows) for b, rows in zip(blocks, paths.T, strict=True)], axis=1
        )
        confidence, odds = over_other_paths, np.exp(-over_other_paths)
        for index, (block, rows) in enumerate(zip(blocks, paths.T, strict=True)):
            # Another reading of this chirp would also have to pass the checks that cover it.
            checks = sum(fmt.parity[index:]) * math.log(2)
            confidence = np.minimum(confidence, block.confidence[rows] + checks)
            odds = odds + block.odds[rows] * math.exp(-checks)
        first = _take(first, paths[:, 0])
    if fmt.crc:
        confidence, odds = _after_crc(fmt, chirps, first, confidence, odds)
    passed = 0
    if fmt.d or fmt.crc:
        passed = int(np.count_nonzero(confidence > 0))
        kept = np.flatnonzero(confidence >= gate)
        chirps, first, confidence, odds = (
            chirps.take(kept),
            _take(first, kept),
            confidence[kept],
            odds[kept],
        )
    found = RatedDetections(chirps, first.h, first.delta, first.cfo_hz, confidence, noise_power)
    found.p_wrong, found.delay_spread = odds / (1 + odds), first.spread
    return found, passed


def _after_crc(
    fmt: Format, chirps: Chirps, first: Readings, confidence: np.ndarray, odds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A device's likeliest reading that passes is its message, and a second is its rival."""
    confidence, odds = confidence + fmt.crc * math.log(2), odds * 2.0**-fmt.crc
    best: dict[int, int] = {}
    payloads = read_payloads(fmt, chirps)
    for row in np.argsort(first.penalty, kind="stable").tolist():
        winner = -1 if payloads[row] is None else best.setdefault(first.device[row], row)
        if winner != row:
            confidence[row] = -np.inf
        if winner not in (-1, row):
            lead = first.penalty[row] - first.penalty[winner]
            confidence[winner] = min(confidence[winner], lead)
            odds[winner] += math.exp(-lead)
    return confidence, odds


def _chirps(block: Readings) -> Chirps:
    return Chirps(block.slot[:, None], block.P[:, None], block.b[:, None])


def _take(block: Readings, rows: np.ndarray) -> Readings:
    return Readings(*[column[rows] for column in block])
