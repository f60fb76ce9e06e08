"""Making a sub-block the residual."""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Written, kernel
from ..core.algebra import energy
from ..core.residual import Residual

SILENCE = 1e-22  # of power, relative to the frame's peak
_DYNAMIC_RANGE = 1e-11  # of power within a slot; float32 rounding lies a little below it


@kernel
def load_symbols(symbols: np.ndarray, weights: np.ndarray, residual: Written[Residual]) -> None:
    """Symbols (slots, antennas, N), each antenna scaled by its weight."""
    slots, antennas, size = symbols.shape
    for slot in range(slots):
        record = residual.slots[slot]
        record.energy = record.stale = record.interference = record.patterns = record.shared = 0
        for antenna in range(antennas):
            source, row = symbols[slot, antenna], residual.rows[slot, antenna]
            weight = weights[antenna]
            for n in range(size):
                row[0, n], row[1, n] = source[n].real * weight, source[n].imag * weight
            record.energy += energy(row)
        record.floor = SILENCE * antennas * size + _DYNAMIC_RANGE * record.energy
