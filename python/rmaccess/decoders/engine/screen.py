"""Choosing among the search's candidates: a true chirp is in its other slot too."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.kernels import kernel
from .acceptance import joint_strength
from .algebra import TINY, beamform, correlate, energy, inner, magnitude, project, squared
from .delay_fit import fit_delay
from .search import Paths, read_path
from .signature import set_check_bit, write_chirp
from .state import BEAM, CLEAN, HEARD, State


@kernel
def other_slot(couplings: np.ndarray, slot: int, slots: int) -> int:
    """The air interface's rule: P's strictly upper triangle spells the distance."""
    spelled = 0
    for bit in range(len(couplings) - 1, 0, -1):
        spelled = (spelled << bit | couplings[bit] & ((1 << bit) - 1)) % (slots - 1)
    return slot ^ (1 + spelled)


@kernel
def best_candidate(state: State, paths: Paths, order_set: int, count: int, slot: int) -> float:
    """Write the most promising path into the first free device; returns its strength."""
    settings, best, best_lane, best_lead = state.settings[0], 0.0, -1, 0.0
    device, m = state.devices[settings.devices], settings.m
    for lane in range(count):
        read_path(paths, order_set, lane, device.couplings, device.phasors)
        strength, lead = screen(state, slot, device.couplings[:m], device.phasors)
        if strength > best:
            best, best_lane, best_lead = strength, lane, lead
    if best < settings.screen_level:
        return 0.0
    if best_lane != count - 1:
        read_path(paths, order_set, best_lane, device.couplings, device.phasors)
    device.slots[:] = slot
    if settings.copies == 2:
        if abs(best_lead) < 20:  # the other slot is too noisy to tell; the phases may
            best_lead += best * primary_preference(state, device)
        device.slots[int(best_lead > 0)] = other_slot(device.couplings[:m], slot, len(state.slots))
        if best_lead <= 0:
            device.phasors[m - 1] *= -1j
    return best


@kernel
def screen(
    state: State, slot: int, couplings: np.ndarray, phasors: np.ndarray
) -> tuple[float, float]:
    """A candidate's strength, and the log-likelihood that `slot` is the primary of the two."""
    chirp, turned = state.rows[CLEAN], state.rows[CLEAN + 1]
    beam, heard, size = state.vectors[BEAM], state.rows[HEARD], state.residual.shape[3]
    write_chirp(couplings, phasors, 1 + 0j, chirp)
    project(state.residual[slot], chirp, beam)
    own = inner(beam, beam).real + TINY
    for antenna in range(len(beam)):
        beam[antenna] *= 1 / np.sqrt(own)
    beamform(state.residual[slot], beam, heard)
    here = size * own / noise_beside(state, slot, energy(heard), own)
    if state.settings[0].copies == 1:
        return here, 0.0

    other = other_slot(couplings, slot, len(state.slots))
    beamform(state.residual[other], beam, heard)
    set_check_bit(chirp, turned)
    ahead = correlate(heard, turned, 0, size) * (1 / size)
    # With halves A and B, the plain chirp gives A + B and the turned one A - iB; this is A + iB.
    behind = (1 + 1j) * correlate(heard, chirp, 0, size) * (1 / size) - 1j * ahead
    seen = max(squared(ahead), squared(behind))
    there = size * own / noise_beside(state, other, energy(heard), seen)
    strength = joint_strength((1.0, np.sqrt(seen / own)), (here, there))
    return strength, 2 * there * (magnitude(ahead) - magnitude(behind)) / np.sqrt(own)


@kernel
def noise_beside(state: State, slot: int, heard: float, chirp_power: float) -> float:
    """The power in a beam of energy `heard` that is not the chirp's."""
    size = state.residual.shape[3]
    return (max(heard - size * chirp_power, 1e-5 * heard) + state.slots[slot].floor) / (size - 1)


@kernel
def primary_preference(state: State, device: Any) -> float:
    """How much more of the energy its phases keep as a primary copy's than as a secondary's."""
    synchronous, phases = state.settings[0].synchronous, state.phases
    for bit in range(len(phases)):
        phases[bit] = np.arctan2(device.phasors[bit].imag, device.phasors[bit].real)
    as_primary = fit_delay(phases, 2, synchronous, device.turns, state.fits)[1]
    phases[-1] -= np.pi / 2
    return as_primary - fit_delay(phases, 2, synchronous, device.turns, state.fits)[1]
