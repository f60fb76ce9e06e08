"""The cancellation stage: fitting a device's channel and taking it out of its slots.

A device adds sum over terms of outer(gains[term], polynomials[term] * signature) to a slot. A flat
channel needs one term; more are added while they remove more than noise would.
"""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import inline_kernel, kernel
from ...compiled.vectors import LANES, load, store
from .algebra import TINY, add_outer, inner, magnitude, project, unit
from .state import FITTED, TEMPORARY, State, level

_LARGEST_TERM = 0.1  # share of a device's energy that a further term is likely to hold


@inline_kernel
def write_pattern(state: State, index: int, copy: int, term: int) -> None:
    """Set the TEMPORARY row to what the term's gains multiply."""
    signature, pattern = state.signatures[index, copy], state.rows[TEMPORARY]
    for n in range(0, pattern.shape[1], LANES):
        store(pattern, n, load(signature, n) * load(state.polynomials[term], n))


@inline_kernel
def note_change(state: State, slot: int, before: float) -> None:
    """What one device's model gains, the others in the slot had partly soaked up."""
    record = state.slots[slot]
    record.stale += abs(before - record.energy) * record.count / state.residual.shape[3]


@kernel
def put_back(state: State, index: int) -> None:
    """Undo the device's cancellation."""
    device = state.devices[index]
    for copy in range(state.settings[0].copies):
        slot = device.slots[copy]
        for term in range(device.terms):
            write_pattern(state, index, copy, term)
            pattern, gains = state.rows[TEMPORARY], state.gains[term, index, copy]
            state.slots[slot].energy = add_outer(state.residual[slot], 1.0, gains, pattern)
            gains[:] = 0


@kernel
def touch_up(state: State, index: int, copy: int) -> None:
    """Fit the device's gains again in one slot, and change nothing else."""
    device, correction = state.devices[index], state.vectors[FITTED]
    slot = device.slots[copy]
    Y, before = state.residual[slot], state.slots[slot].energy
    for term in range(device.terms):
        write_pattern(state, index, copy, term)
        pattern, gains = state.rows[TEMPORARY], state.gains[term, index, copy]
        project(Y, pattern, correction)
        state.slots[slot].energy = add_outer(Y, -1.0, correction, pattern)
        for antenna in range(len(gains)):
            gains[antenna] += correction[antenna]
    note_change(state, slot, before)


@kernel
def cancel(state: State, index: int, levels: tuple[float, float], may_grow: bool) -> None:
    """Fit the gains in all the device's slots together, and take what they gained out.

    levels: the slots' residual power without the device.  may_grow: terms may be added.
    """
    device, copies = state.devices[index], state.settings[0].copies
    significant = 2.5 * copies * state.residual.shape[1] + 5
    fit_term(state, index, 0, levels)
    if copies == 2:
        share_between_copies(state, index, levels)
    replace_gains(state, index, 0)
    may_grow &= _LARGEST_TERM * device.strength > significant
    for term in range(1, device.terms):
        if fit_term(state, index, term, levels) < significant and term == device.terms - 1:
            state.vectors[FITTED : FITTED + 2] = 0
            device.terms, may_grow = term, False
        replace_gains(state, index, term)
    while may_grow and device.terms < len(state.gains):
        state.gains[device.terms, index, :] = 0
        if fit_term(state, index, device.terms, levels) < significant:
            break
        replace_gains(state, index, device.terms)
        device.terms += 1


@kernel
def fit_term(state: State, index: int, term: int, levels: tuple[float, float]) -> float:
    """Put the term's least-squares gains in the FITTED vectors; returns their energy over noise."""
    evidence = 0.0
    for copy in range(state.settings[0].copies):
        fitted, gains = state.vectors[FITTED + copy], state.gains[term, index, copy]
        write_pattern(state, index, copy, term)
        project(state.residual[state.devices[index].slots[copy]], state.rows[TEMPORARY], fitted)
        for antenna in range(len(gains)):
            fitted[antenna] += gains[antenna]
        evidence += state.residual.shape[3] * inner(fitted, fitted).real / levels[copy]
    return evidence


@kernel
def replace_gains(state: State, index: int, term: int) -> None:
    """Make the FITTED vectors the term's gains, in the record and in the residual."""
    for copy in range(state.settings[0].copies):
        slot, fitted = state.devices[index].slots[copy], state.vectors[FITTED + copy]
        write_pattern(state, index, copy, term)
        pattern, gains = state.rows[TEMPORARY], state.gains[term, index, copy]
        for antenna in range(len(gains)):
            fitted[antenna], gains[antenna] = fitted[antenna] - gains[antenna], fitted[antenna]
        state.slots[slot].energy = add_outer(state.residual[slot], -1.0, fitted, pattern)


@kernel
def share_between_copies(state: State, index: int, levels: tuple[float, float]) -> None:
    """Pull the two FITTED vectors together, as far as noise explains their difference.

    The oscillator may turn the channel between the slots, and motion may change it.
    """
    device, first, second = state.devices[index], state.vectors[FITTED], state.vectors[FITTED + 1]
    noise = (levels[0] + levels[1]) / state.residual.shape[3]
    overlap = inner(first, second)
    device.rotation = np.arctan2(overlap.imag, overlap.real)
    device.rotation_variance = noise / (2 * magnitude(overlap) + TINY)
    rotation = unit(overlap) if device.rotation**2 > 6 * device.rotation_variance else 1 + 0j
    difference = 0.0
    for antenna in range(len(first)):
        gap = second[antenna] - rotation * first[antenna]
        difference += gap.real**2 + gap.imag**2
    pull = min(1.0, (2 * len(first) + 3) * noise / (difference + TINY)) / (levels[0] + levels[1])
    for antenna in range(len(first)):
        gap = pull * (second[antenna] - rotation * first[antenna])
        first[antenna] += gap * rotation.conjugate() * levels[0]
        second[antenna] -= gap * levels[1]


@inline_kernel
def slot_levels(state: State, index: int) -> tuple[float, float]:
    slots = state.devices[index].slots
    return level(state, slots[0]), level(state, slots[1])
