"""What is left of a sub-block once the devices found so far are cancelled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Written, inline_kernel
from ....compiled.vectors import aligned_zeros
from .algebra import add_scaled, correlate

MAX_TONES = 3
SLOT = np.dtype(
    [
        ("energy", "f8"),
        ("floor", "f8"),  # energy below which the residual is rounding error
        ("stale", "f8"),  # energy that fitting its devices again is expected to remove
    ],
    align=True,
)


class Residual(NamedTuple):
    rows: np.ndarray  # (slots, antennas, 2, N)
    slots: np.ndarray  # (slots,) SLOT
    quietest: np.ndarray  # (1,) the lowest energy that any slot has come down to
    tones: np.ndarray  # (MAX_TONES, 2, N) orthonormal; taken out of the rows and of every signature
    tone_count: np.ndarray  # (1,)


def new_residual(slots: int, antennas: int, size: int) -> Residual:
    return Residual(
        aligned_zeros(slots, antennas, 2, size),
        np.zeros(slots, SLOT),
        np.zeros(1),
        aligned_zeros(MAX_TONES, 2, size),
        np.zeros(1, np.int64),
    )


@inline_kernel
def level(residual: Residual, slot: int) -> float:
    """The slot's power per subcarrier and antenna."""
    record = residual.slots[slot]
    return max(record.energy, record.floor) / (residual.rows.shape[1] * residual.rows.shape[3])


@inline_kernel
def levels_of(residual: Residual, slots: np.ndarray) -> tuple[float, float]:
    return level(residual, slots[0]), level(residual, slots[1])


@inline_kernel
def energies_of(residual: Residual, slots: np.ndarray) -> tuple[float, float]:
    return residual.slots[slots[0]].energy, residual.slots[slots[1]].energy


@inline_kernel
def remove_tones(residual: Residual, row: Written[np.ndarray]) -> None:
    for index in range(residual.tone_count[0]):
        tone = residual.tones[index]
        add_scaled(row, -correlate(row, tone, 0, row.shape[1]), tone)
