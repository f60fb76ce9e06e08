"""The compiled entry point: a sub-block's symbols in, its readings out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .acceptance import confidence, is_remains
from .algebra import energy
from .compiler import kernel
from .schedule import peel, update_urgency
from .search import Paths
from .signature import remove_tones
from .simd import cycle_count
from .state import LOAD, REPORT, State, charge, level

_DYNAMIC_RANGE = 1e-11  # of power within a slot; float32 rounding lies a little below it
_SILENCE = 1e-22  # of power, relative to the frame's peak


class Readings(NamedTuple):
    """A sub-block's chirps, one per row."""

    slot: np.ndarray
    P: np.ndarray
    b: np.ndarray
    h: np.ndarray
    delta: np.ndarray
    cfo: np.ndarray  # in subcarrier spacings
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
def decode_sub_block(
    symbols: np.ndarray,
    weights: np.ndarray,
    state: State,
    paths: Paths,
    plan: np.ndarray,
    readings: Readings,
    levels: np.ndarray,
) -> int:
    """Decode symbols (slots, antennas, N), each antenna scaled by its weight.

    Fills `readings` and each slot's residual level; returns the number of readings.
    """
    settings = state.settings[0]
    if settings.profile:
        settings.last_cycle = cycle_count()
    load_symbols(symbols, weights, state)
    charge(state, LOAD)
    peel(state, paths, plan)
    count = 0
    for index in range(settings.devices):
        if state.devices[index].alive and not is_remains(state, index):
            write_reading(state, index, weights, readings, count)
            count += 1
    for slot in range(len(levels)):
        # Each device's fit has also soaked up a share of the noise.
        fitted = state.slots[slot].count / settings.copies / symbols.shape[2]
        levels[slot] = level(state, slot) / (1 - fitted)
    charge(state, REPORT)
    return count


@kernel
def load_symbols(symbols: np.ndarray, weights: np.ndarray, state: State) -> None:
    settings, (slots, antennas, size) = state.settings[0], symbols.shape
    settings.devices = settings.work = 0
    settings.quiet = 1e30
    for slot in range(slots):
        record = state.slots[slot]
        record.energy = record.stale = 0.0
        record.count = record.failures = record.searches = 0
        record.floor = _SILENCE * antennas * size
        for antenna in range(antennas):
            source, row = symbols[slot, antenna], state.residual[slot, antenna]
            weight = weights[antenna]
            for n in range(size):
                row[0, n], row[1, n] = source[n].real * weight, source[n].imag * weight
            record.floor += _DYNAMIC_RANGE * energy(row)
            remove_tones(state, row)
            record.energy += energy(row)
        settings.quiet = min(settings.quiet, record.energy)
        update_urgency(state, slot)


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
            at_centre += state.gains[index, 0, term, antenna] * state.polynomials[term, 1 << m - 1]
        readings.h[row, antenna] = at_centre * (unbias / weights[antenna])
    readings.slot[row], readings.delta[row] = device.slots[0], device.delta
    readings.cfo[row] = frequency_offset(state, index)
    readings.strength[row], readings.confidence[row] = device.strength, confidence(state, index)


@kernel
def frequency_offset(state: State, index: int) -> float:
    """The leakage's coarse estimate, sharpened by the rotation between the two copies.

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
