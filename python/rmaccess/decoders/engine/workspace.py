"""Allocating one thread's memory for the engine."""

from __future__ import annotations

import numpy as np

from ...waveform.format import Format
from .accept.report import Gate, new_readings
from .accept.stitching import VOUCHING_PARITY
from .core.found import new_found
from .core.model import new_model
from .core.residual import new_residual
from .core.strength import new_levels
from .efforts import Effort
from .fit.refit import new_fit_scratch
from .frame import Memory
from .schedule.agenda import Rules, new_agenda, new_rules
from .schedule.attempts import new_find_scratch
from .schedule.peeling import StageScratch

_OPEN_GATE = -1e9


class Workspace:
    def __init__(self, fmt: Format, effort: Effort, antennas: int, gate: float) -> None:
        self.antennas, self.gate = antennas, gate
        self._fmt, self._effort, self._share = fmt, effort, 1.0
        model = new_model(fmt)
        found = new_found(fmt, antennas, len(model.polynomials))
        self._room, self._levels = found.members.shape[1], new_levels(fmt, antennas)
        rules = self._rules()
        self.memory = Memory(
            model,
            rules,
            # Parity can vouch for a doubtful chirp, so with sub-blocks the gate follows stitching.
            Gate(_OPEN_GATE if fmt.d else float(gate), sum(fmt.parity) < VOUCHING_PARITY),
            new_residual(fmt.slots, antennas, fmt.subcarriers),
            found,
            new_agenda(fmt.slots),
            StageScratch(
                new_find_scratch(fmt.m, antennas, rules.plan["width"].max()),
                new_fit_scratch(fmt.m, antennas),
            ),
            new_readings(len(found.devices), fmt.m, antennas),
        )
        self.noise = np.zeros((fmt.sub_blocks, fmt.slots))
        self.powers = np.zeros((fmt.symbols, antennas))
        self.weights = np.ones(antennas, np.float32)
        self.spectrum = np.zeros(fmt.subcarriers)

    def start_frame(self, tones: list[np.ndarray], share: float) -> None:
        """Set the tones to take out, and the share of the usual effort to spend."""
        self.memory.residual.tone_count[0] = len(tones)
        for row, tone in zip(self.memory.residual.tones, tones, strict=False):
            row[:] = tone.real, tone.imag
        if share != self._share:
            self._share = share
            self.memory = self.memory._replace(rules=self._rules())

    def _rules(self) -> Rules:
        return new_rules(self._fmt, self._effort, self._share, self._room, self._levels)
