"""The compiled entry point: a sub-block's symbols in, its readings out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled.kernels import Written, kernel
from ...compiled.references import by_reference
from .accept.evidence import count_fits
from .accept.report import Gate, Readings, measure_noise, report
from .clean.loading import load_symbols
from .clean.slots import clean_slots
from .core.found import Found
from .core.model import Model
from .core.residual import Residual
from .core.stopwatch import CLEAN, REFIT, REPORT, charge, start
from .schedule.agenda import Agenda, Rules, count_lone
from .schedule.closing import read_finally
from .schedule.peeling import peel
from .schedule.scratch import StageScratch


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
    prior: np.ndarray  # of each delay profile, in this sub-block


@kernel
def decode_sub_block(
    symbols: np.ndarray,
    weights: np.ndarray,
    has_tone: bool,
    memory: Written[Memory],
    noise: Written[np.ndarray],
    interference: Written[np.ndarray],
) -> tuple[int, int, int, int]:
    """Decode symbols (slots, antennas, N), each antenna scaled by its weight.

    Fills each slot's noise and interference, and the memory's readings. Returns their number,
    and the numbers of whole fits, partial fits and lone chirps.
    """
    parts = by_reference(memory)
    model, residual, found, agenda = parts.model, parts.residual, parts.found, parts.agenda
    start(agenda.stopwatch)
    load_symbols(symbols, weights, residual)
    clean_slots(model, has_tone, residual, parts.scratch.slots)
    charge(agenda.stopwatch, CLEAN)
    peel(model, parts.rules, residual, found, agenda, parts.scratch)
    read_finally(
        model, parts.rules, parts.gate.has_checks, residual, found, parts.prior, parts.scratch.fit
    )
    charge(agenda.stopwatch, REFIT)
    count = report(
        model,
        parts.rules.levels,
        parts.gate,
        residual,
        weights,
        found,
        parts.readings,
        parts.scratch.contest,
    )
    measure_noise(model, residual, found, noise, interference)
    whole, partial = count_fits(model, parts.rules.levels, residual, found, parts.scratch.evidence)
    charge(agenda.stopwatch, REPORT)
    return count, whole, partial, count_lone(agenda, residual, found)
