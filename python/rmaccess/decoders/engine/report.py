"""The devices that hold, in the air interface's terms and the input's units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled.kernels import kernel
from .acceptance import confidence, is_remains, required_strength
from .state import State, level


class Readings(NamedTuple):
    """A sub-block's chirps, one per row."""

    slot: np.ndarray
    P: np.ndarray
    b: np.ndarray
    h: np.ndarray
    delta: np.ndarray
    cfo_hz: np.ndarray
    strength: np.ndarray
    confidence: np.ndarray


def new_readings(rows: int, m: int, antennas: int) -> Readings:
    return Readings(
        np.zeros(rows, np.int64),
        np.zeros((rows, m, m), np.uint8),
        np.zeros((rows, m), np.uint8),
        np.zeros((rows, antennas), np.complex128),
        *np.zeros((4, rows)),
    )


@kernel
def report(state: State, weights: np.ndarray, readings: Readings, levels: np.ndarray) -> int:
    """Fill `readings`, and each slot's residual level; returns the number of readings."""
    settings, required, count = state.settings[0], required_strength(state), 0
    for index in range(settings.devices):
        margin = confidence(state, index, required)
        passes = state.devices[index].alive and margin >= settings.gate
        if passes and not (settings.drops_remains and is_remains(state, index)):
            write_reading(state, index, weights, readings, count)
            readings.confidence[count] = margin
            count += 1
    for slot in range(len(levels)):
        # Each device's fit has also soaked up a share of the noise.
        fitted = state.slots[slot].count / settings.copies / state.residual.shape[3]
        levels[slot] = level(state, slot) / (1 - fitted)
    return count


@kernel
def write_reading(
    state: State, index: int, weights: np.ndarray, readings: Readings, row: int
) -> None:
    device, m = state.devices[index], state.settings[0].m
    for bit in range(m):
        for other in range(m):
            readings.P[row, m - 1 - bit, m - 1 - other] = device.couplings[bit] >> other & 1
        readings.P[row, m - 1 - bit, m - 1 - bit] = device.turns[bit] & 1
        readings.b[row, m - 1 - bit] = device.turns[bit] >> 1
    # Noise adds to |h|**2; without this, devices at the cell's edge would seem to be inside.
    unbias = np.sqrt(max(1 - len(weights) / device.strength, 0.25))
    for antenna in range(len(weights)):
        at_centre = 0j
        for term in range(device.terms):
            at_centre += state.gains[term, index, 0, antenna] * state.polynomials[term, 1 << m - 1]
        readings.h[row, antenna] = at_centre * (unbias / weights[antenna])
    readings.slot[row], readings.delta[row] = device.slots[0], device.delta
    readings.cfo_hz[row] = frequency_offset(state, index) * state.settings[0].spacing
    readings.strength[row] = device.strength


@kernel
def frequency_offset(state: State, index: int) -> float:
    """The leakage's coarse estimate, sharpened by the rotation between the copies; in spacings.

    The rotation gives the offset only up to whole turns, so each count of turns is weighed by how
    well it agrees with the leakage. If the channel did not turn at all, there is no offset.
    """
    settings, device = state.settings[0], state.devices[index]
    if settings.copies == 1:
        return device.cfo_estimate
    period = 1 / ((device.slots[1] - device.slots[0]) * settings.symbol_length)
    fine = device.rotation / (2 * np.pi) * period
    if device.cfo == 0 and device.rotation**2 <= 9 * device.rotation_variance:
        return fine
    if device.cfo_variance > period**2:
        return device.cfo_estimate
    closest = fine + np.rint((device.cfo_estimate - fine) / period) * period
    variance = device.cfo_variance + device.rotation_variance * (period / (2 * np.pi)) ** 2
    summed = weights = 0.0
    for turns in range(-3, 4):
        offset = closest + turns * period
        excess = (offset - device.cfo_estimate) ** 2 - (closest - device.cfo_estimate) ** 2
        weight = np.exp(-min(excess / (2 * variance), 50.0))
        summed, weights = summed + weight * offset, weights + weight
    return summed / weights
