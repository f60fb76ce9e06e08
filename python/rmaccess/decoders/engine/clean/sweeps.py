"""The slope of a neighbour that sweeps fast, as wide LoRa does.

Such a sweep is spread over the band and the symbol, and it resembles many chirps. But it has the
same slope in every slot, which devices have not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import LANES, aligned_zeros, conj, load, power, store
from ..core.algebra import TINY, correlate, energy, phasor, wrapped
from ..core.chirps import write_tone
from ..core.model import Model
from ..core.residual import Residual
from ..core.transforms import dual, scrambled_dual
from .bursts import step_error

_LAG = 4  # parts of a symbol; times itself so much earlier, a sweep is a tone
_SLOWEST = 1.5  # subcarriers in a symbol; a few steady tones describe anything slower
_ROWS = 32
_COMMON = 3.0  # times the mean; the peak that so many rows of noise or of chirps stay below


class SweepScratch(NamedTuple):
    products: np.ndarray  # (_ROWS, 2, N)
    powers: np.ndarray  # (N,) their spectra summed, in scrambled order
    samples: np.ndarray  # rows
    spare: np.ndarray


def new_sweep_scratch(size: int) -> SweepScratch:
    return SweepScratch(
        aligned_zeros(_ROWS, 2, size), aligned_zeros(size), *aligned_zeros(2, 2, size)
    )


@kernel
def find_slope(model: Model, residual: Residual, scratch: Scratch[SweepScratch]) -> float:
    """In radians per squared sample; 0 if the slots have no fast sweep in common."""
    slots, antennas, _, size = residual.rows.shape
    count, lag = min(slots, _ROWS), size // _LAG
    if lag < LANES or model.has_few_slots:
        return 0.0
    scratch.powers[:] = 0
    for index in range(count):
        row, product = (
            residual.rows[index * slots // count, index % antennas],
            scratch.products[index],
        )
        dual(model.fourier, row, scratch.samples, scratch.spare)
        product[:] = 0
        scale = size / (energy(row) + TINY)
        for n in range(0, size - lag, LANES):
            store(
                product, n, load(scratch.samples, n + lag) * scale * conj(load(scratch.samples, n))
            )
        scrambled_dual(model.fourier, product, scratch.spare)
        for n in range(0, size, LANES):
            store(scratch.powers, n, load(scratch.powers, n) + power(load(scratch.spare, n)))
    place = scratch.powers.argmax()
    if scratch.powers[place] * size <= _COMMON * scratch.powers.sum():
        return 0.0
    step = wrapped(-2 * np.pi * model.fourier.reversal[place] / size)
    for _ in range(2):
        step += common_step_error(scratch.products[:count], step, size - lag, scratch.spare)
    return step / lag if abs(step) / lag * size**2 > 2 * np.pi * _SLOWEST else 0.0


@kernel
def common_step_error(
    rows: np.ndarray, step: float, length: int, tone: Scratch[np.ndarray]
) -> float:
    write_tone(step, tone)
    turn, half = 0j, length // 2 & -LANES
    for index in range(len(rows)):
        first = correlate(rows[index], tone, 0, half)
        turn += correlate(rows[index], tone, half, length) * first.conjugate()
    return step_error(1 + 0j, turn, length)


@kernel
def write_sweep(slope: float, out: Written[np.ndarray]) -> None:
    for n in range(out.shape[1]):
        value = phasor(slope * n * n / 2)
        out[0, n], out[1, n] = value.real, value.imag
