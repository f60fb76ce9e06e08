"""Allocating one thread's memory for the engine, and filling in its settings."""

from __future__ import annotations

import math

import numpy as np

from ...waveform.format import Format
from .acceptance import strength_level
from .conditioning import MAX_TONES
from .efforts import Effort
from .report import new_readings
from .schedule import ATTEMPT
from .search import new_paths
from .signature import leakage_tables
from .state import DEVICE, ROWS, SETTINGS, SLOT, VECTORS, State, aligned_zeros

_MAX_PER_SLOT = 160
_MAX_TERMS = 8
_DEVICE_MEMORY = 128e6


class Workspace:
    def __init__(self, fmt: Format, effort: Effort, antennas: int, gate: float) -> None:
        self.antennas, self._effort, self.gate = antennas, effort, gate
        size = fmt.subcarriers
        per_slot, terms = min(size * 3 // 4, _MAX_PER_SLOT), min(_MAX_TERMS, size // 8)
        device_bytes = fmt.copies * (8 * size + 16 * terms * antennas)
        # Dropped devices keep their rows, so there are some to spare.
        capacity = min(2 * fmt.slots * per_slot // fmt.copies, int(_DEVICE_MEMORY // device_bytes))
        self._budget = effort.budget * fmt.slots * max(1, per_slot // 48)
        self.settings = np.zeros(1, SETTINGS)
        for name, value in _settings(fmt, effort, antennas).items():
            self.settings[name] = value
        # Parity can vouch for a doubtful chirp, so with sub-blocks the gate comes after stitching.
        self.settings["gate"] = -1e9 if fmt.d else gate
        self.state = State(
            self.settings,
            aligned_zeros(fmt.slots, antennas, 2, size),
            np.zeros(fmt.slots, SLOT),
            np.zeros((fmt.slots, per_slot), np.int64),
            np.zeros(capacity, DEVICE),
            aligned_zeros(capacity, fmt.copies, 2, size),
            np.zeros((terms, capacity, fmt.copies, antennas), complex),
            _polynomials(terms, size),
            aligned_zeros(MAX_TONES, 2, size),
            leakage_tables(size, fmt.oversample),
            aligned_zeros(4 * size),
            np.zeros(fmt.m),
            aligned_zeros(ROWS, 2, size),
            np.zeros((VECTORS, antennas), complex),
        )
        plan = np.array(list(effort.plan), ATTEMPT)
        self.readings = new_readings(capacity, fmt.m, antennas)
        self.arguments = (self.state, new_paths(fmt.m, plan["width"].max()), plan, self.readings)
        self.levels = np.zeros((fmt.sub_blocks, fmt.slots))
        self.powers = np.zeros((fmt.symbols, antennas))
        self.spectrum = np.zeros(size)
        self.weights = np.ones(antennas, np.float32)
        self._share = 0.0

    def start_frame(self, tones: list[np.ndarray], share: float) -> None:
        """Set the tones to take out, and the share of the usual effort to spend."""
        self.settings["tones"] = len(tones)
        for row, tone in zip(self.state.tones, tones, strict=False):
            row[:] = tone.real, tone.imag
        if share != self._share:
            self._share = share
            self.settings["patience"] = np.ceil(np.multiply(self._effort.patience, share))
            self.settings["budget"] = math.ceil(self._budget * share**2)


def _settings(fmt: Format, effort: Effort, antennas: int) -> dict[str, object]:
    def level(extra_bits: float) -> float:
        """What noise alone reaches once in 2**extra_bits sub-blocks, were the delay known."""
        return strength_level(
            fmt.sub_block_bits + extra_bits, antennas, fmt.copies * fmt.subcarriers
        )

    # The free delay uses up about m + 2 bits. Cancelling more freely runs away, since each false
    # device lowers the level that the next is judged against, and sooner with few subcarriers.
    cancel_bits = 9 + 3 * max(0, 6 - fmt.m)
    return {
        "m": fmt.m,
        "copies": fmt.copies,
        "synchronous": fmt.synchronous,
        "spacing": fmt.spacing,
        "symbol_length": 1 + fmt.cp / fmt.subcarriers,
        "depth": effort.depth / (3 if fmt.d else 1),  # a message needs every one of its sub-blocks
        "crowd": math.ceil(effort.crowd * fmt.subcarriers),
        "refit_ratio": effort.refit_ratio,
        "drops_remains": sum(fmt.parity) < 8,  # parity tells them better, and loses no real device
        "passes": effort.passes,
        "screen_level": level(0),
        "cancel_level": level(cancel_bits),
        "report_levels": [level(20), level(20 + 3 * fmt.m)],
    }


def _polynomials(terms: int, size: int) -> np.ndarray:
    """(terms, size) orthogonal polynomials of rising degree, each of mean square 1."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, size), terms, increasing=True))[0].T
    rows = aligned_zeros(terms, size)
    rows[:] = basis * np.sign(basis[:, -1:]) * math.sqrt(size)
    return rows
