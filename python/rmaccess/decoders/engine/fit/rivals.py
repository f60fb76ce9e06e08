"""The next best readings of a device, which a CRC or parity may prefer."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....compiled.kernels import Written, inline_kernel, kernel
from ..core.algebra import wrapped
from ..core.chirps import add_turns, packed_turns
from ..core.found import RIVALS
from ..core.model import Model

NO_RIVAL = -1e30


@inline_kernel
def near_turns(bit: int, quarters: int) -> int:
    """Quarter turns on a bit and twice as many on the next: a delay, but for the bits below."""
    return (quarters & 3 | (2 * quarters & 3) << 2) << 2 * bit


@inline_kernel
def near_delay(bit: int, quarters: int) -> float:
    return quarters * (np.pi / 2) / (1 << bit)


@inline_kernel
def insert_rival(turns: int, delta: float, score: float, rivals: Written[np.ndarray]) -> None:
    for rank in range(len(rivals)):
        rival = rivals[rank]
        if score > rival.score:
            turns, rival.turns = rival.turns, turns
            delta, rival.delta = rival.delta, delta
            score, rival.score = rival.score, score


@kernel
def rank_flat_rivals(model: Model, device: Written[Any]) -> None:
    """From the phases of the device's last reading, over a flat channel."""
    turns, every_bit = packed_turns(device.turns[: model.m]), (1 << 2 * model.m) - 1
    phases = device.phases[: model.m]
    own = flat_loss(phases, turns, device.delta)[0]
    for rank in range(RIVALS):
        device.rivals[rank].score = NO_RIVAL
    for bit in range(1, model.m):
        is_check_bit = bit == model.m - 1 and model.copies == 2  # which only a half turn keeps
        for quarters in range(2, 3) if is_check_bit else range(-1, 2, 2):
            near = add_turns(turns, near_turns(bit, quarters) & every_bit)
            loss, delta = flat_loss(phases, near, device.delta + near_delay(bit, quarters))
            score = device.strength * min(np.exp(own - loss) - 1, 0.0)
            insert_rival(near, delta, score, device.rivals)
    device.has_rivals = True


@kernel
def flat_loss(phases: np.ndarray, turns: int, delta: float) -> tuple[float, float]:
    """Minus the log of the energy that a reading keeps, and its best delay near `delta`."""
    errors = slope = weights = 0.0
    for bit in range(len(phases)):
        error = wrapped(phases[bit] - np.pi / 2 * (turns >> 2 * bit & 3) + delta * (1 << bit))
        errors, slope, weights = (
            errors + error**2,
            slope + error * (1 << bit),
            weights + (1 << 2 * bit),
        )
    return (errors - slope**2 / weights) / 4, delta - slope / weights
