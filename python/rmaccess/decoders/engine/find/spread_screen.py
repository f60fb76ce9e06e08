"""Screening a chirp whose channel changes across the band.

The search then still gets the couplings of the low bits right, since the channel is smooth, but not
those among the top three. Each choice of them names another slot. The right one has the same
response in every eighth of the band.
"""

from __future__ import annotations

import numpy as np

from ....compiled.antenna_loops import inner
from ....compiled.instructions import bit_count
from ....compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..core.algebra import TINY, beamform, correlate, magnitude, quarter_turns, squared
from ..core.chirps import other_slot
from ..core.model import Model
from ..core.residual import Residual
from ..core.strength import joint_strength, noise_beside

PARTS = 8
_TOP_BITS = 3
_CONFIRMS = 9  # strength in the other slot alone; noise reaches it for one candidate in 500


@inline_kernel
def part_means(heard: np.ndarray, chirp: np.ndarray, out: Written[np.ndarray]) -> float:
    """The de-chirped row's mean in each eighth of the band; returns their mean power."""
    size, summed = heard.shape[1] // PARTS, 0.0
    for part in range(PARTS):
        out[part] = correlate(heard, chirp, part * size, (part + 1) * size) * (1 / size)
        summed += squared(out[part])
    return summed / PARTS


@kernel
def best_top_couplings(
    model: Model,
    residual: Residual,
    slot: int,
    beam: np.ndarray,
    chirp: np.ndarray,
    couplings: Written[np.ndarray],
    means: Written[np.ndarray],
    heard: Scratch[np.ndarray],
) -> tuple[float, float]:
    """As `screen`, after mending `couplings`. means[0]: the response in `slot`, once mended."""
    size, own, other = chirp.shape[1], means[0], means[1]
    beamform(residual.rows[slot], beam, heard)
    power = part_means(heard, chirp, own) + TINY
    here = size * power / noise_beside(heard, power, residual.slots[slot].floor)
    best, best_lead, best_choice = 0.0, 0.0, 0
    for choice in range(1 << _TOP_BITS):
        toggle_top(couplings, choice)
        partner = other_slot(couplings, slot, len(residual.slots))
        toggle_top(couplings, choice)
        beamform(residual.rows[partner], beam, heard)
        part_means(heard, chirp, other)
        lower, upper = (
            inner(own[: PARTS // 2], other[: PARTS // 2]),
            inner(own[PARTS // 2 :], other[PARTS // 2 :]),
        )
        ahead, behind = magnitude(lower - 1j * upper), magnitude(lower + 1j * upper)
        amplitude = max(ahead, behind) / (PARTS * power)
        there = (
            size * power / noise_beside(heard, amplitude**2 * power, residual.slots[partner].floor)
        )
        strength = joint_strength((1.0, amplitude), (here, there))
        if strength > best and amplitude**2 * there > _CONFIRMS:
            best, best_choice = strength, choice
            best_lead = 2 * there * (ahead - behind) / (PARTS * power)
    toggle_top(couplings, best_choice)
    for part in range(PARTS):
        pairs = (part == 3 or part == 7) | (part & 5 == 5) << 1 | (part >= 6) << 2
        own[part] *= 1 - 2 * (bit_count(pairs & best_choice) & 1)
    return best, best_lead


@inline_kernel
def toggle_top(couplings: Written[np.ndarray], choice: int) -> None:
    """The bits of `choice` stand for the pairs (0, 1), (0, 2) and (1, 2) of the top three bits."""
    low = len(couplings) - _TOP_BITS
    for pair in range(_TOP_BITS):
        a, b = low + (pair >> 1), low + 1 + (pair > 0)
        couplings[a] ^= (choice >> pair & 1) << b
        couplings[b] ^= (choice >> pair & 1) << a


@kernel
def turn_top_phasors(means: np.ndarray, phasors: Written[np.ndarray]) -> None:
    """By the quarter turns that make the response flattest, as a start for reading it."""
    best, highest = 0, 0.0
    for turns in range(1 << 2 * _TOP_BITS):
        summed = 0j
        for part in range(PARTS):
            count = (part & 1) * turns + (part >> 1 & 1) * (turns >> 2) + (part >> 2) * (turns >> 4)
            summed += means[part] * quarter_turns(-count)
        if squared(summed) > highest:
            best, highest = turns, squared(summed)
    for bit in range(_TOP_BITS):
        phasors[len(phasors) - _TOP_BITS + bit] *= quarter_turns(best >> 2 * bit)
