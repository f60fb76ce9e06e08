"""The devices that hold, in the air interface's terms and the input's units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.kernels import Written, kernel
from ..core.found import DROPPED, Found
from ..core.model import Model
from ..core.residual import Residual, level
from ..core.strength import Levels
from ..fit.frequency import frequency_offset
from .confidence import confidence, required_strength
from .remains import is_remains

_LEAST_SIGNAL = 0.25  # share of a device's measured power that is its own, however weak it is


class Gate(NamedTuple):
    confidence: float  # needed to be reported
    drops_remains: bool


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
def report(
    model: Model,
    levels: Levels,
    gate: Gate,
    found: Found,
    weights: np.ndarray,
    readings: Written[Readings],
) -> int:
    """Fill `readings`; returns their number."""
    required, count = required_strength(levels, found), 0
    for index in range(found.used[0]):
        margin = confidence(found, index, required)
        passes = found.devices[index].status != DROPPED and margin >= gate.confidence
        if passes and not (gate.drops_remains and is_remains(model, levels, found, index)):
            write_bits(model.m, found.devices[index], readings.P[count], readings.b[count])
            write_measures(model, found, index, weights, count, readings)
            readings.confidence[count] = margin
            count += 1
    return count


@kernel
def write_bits(m: int, device: Any, P: Written[np.ndarray], b: Written[np.ndarray]) -> None:
    for bit in range(m):
        for other in range(m):
            P[m - 1 - bit, m - 1 - other] = device.couplings[bit] >> other & 1
        P[m - 1 - bit, m - 1 - bit] = device.turns[bit] & 1
        b[m - 1 - bit] = device.turns[bit] >> 1


@kernel
def write_measures(
    model: Model,
    found: Found,
    index: int,
    weights: np.ndarray,
    row: int,
    readings: Written[Readings],
) -> None:
    device, centre = found.devices[index], 1 << model.m - 1
    # Noise adds to |h|**2; without this, devices at the cell's edge would seem to be inside.
    unbias = np.sqrt(max(1 - len(weights) / device.strength, _LEAST_SIGNAL))
    for antenna in range(len(weights)):
        at_centre = 0j
        for term in range(device.terms):
            at_centre += found.gains[term, index, 0, antenna] * model.polynomials[term, centre]
        readings.h[row, antenna] = at_centre * (unbias / weights[antenna])
    readings.slot[row], readings.delta[row] = device.slots[0], device.delta
    readings.cfo_hz[row] = frequency_offset(model, device) * model.spacing
    readings.strength[row] = device.strength


@kernel
def measure_noise(model: Model, residual: Residual, found: Found, out: Written[np.ndarray]) -> None:
    """Each slot's level, with the share that its devices' fits have soaked up put back."""
    for slot in range(len(out)):
        fitted = found.counts[slot] / model.copies / residual.rows.shape[3]
        out[slot] = level(residual, slot) / (1 - fitted)
