"""The compiled entry point: a sub-block's symbols in, its readings out."""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import kernel
from ...compiled.references import by_reference
from ...compiled.vectors import cycle_count
from .algebra import energy
from .report import Readings, report
from .schedule import peel, update_urgency
from .search import Paths
from .signature import remove_tones
from .state import LOAD, REPORT, State, charge

_DYNAMIC_RANGE = 1e-11  # of power within a slot; float32 rounding lies a little below it
SILENCE = 1e-22  # of power, relative to the frame's peak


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
    shared = by_reference(state)
    if state.settings[0].profile:
        state.settings[0].last_cycle = cycle_count()
    load_symbols(symbols, weights, shared)
    charge(shared, LOAD)
    peel(shared, by_reference(paths), plan)
    count = report(shared, weights, by_reference(readings), levels)
    charge(shared, REPORT)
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
        record.floor = SILENCE * antennas * size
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
