"""The compiled entry point: a sub-block's symbols in, its readings out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled.kernels import Written, kernel
from ...compiled.references import by_reference
from .accept.report import Gate, Readings, measure_noise, report
from .clean.loading import load_symbols
from .core.found import Found
from .core.model import Model
from .core.residual import Residual
from .core.stopwatch import (
    LOAD,
    REPORT,
    charge,
    start,
)
from .schedule.agenda import Agenda, Rules
from .schedule.peeling import StageScratch, peel


class Memory(NamedTuple):
    """All that one thread's engine works on. Only the entry point takes it whole."""

    model: Model
    rules: Rules
    gate: Gate
    residual: Residual
    found: Found
    agenda: Agenda
    scratch: StageScratch
    readings: Readings


@kernel
def decode_sub_block(
    symbols: np.ndarray, weights: np.ndarray, memory: Written[Memory], noise: Written[np.ndarray]
) -> int:
    """Decode symbols (slots, antennas, N), each antenna scaled by its weight.

    Fills the memory's readings and each slot's noise level; returns the number of readings.
    """
    parts = by_reference(memory)
    model, residual, found, agenda = parts.model, parts.residual, parts.found, parts.agenda
    start(agenda.stopwatch)
    load_symbols(symbols, weights, residual)
    charge(agenda.stopwatch, LOAD)
    peel(model, parts.rules, residual, found, agenda, parts.scratch)
    count = report(model, parts.rules.levels, parts.gate, found, weights, parts.readings)
    measure_noise(model, residual, found, noise)
    charge(agenda.stopwatch, REPORT)
    return count
