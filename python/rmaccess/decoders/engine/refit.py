"""Reading a cancelled device again, from all its copies, against the present residual."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.kernels import kernel
from ...compiled.vectors import LANES, conj, load, splat, store
from .acceptance import joint_strength
from .algebra import (
    TINY,
    add_scaled,
    beamform,
    correlate,
    energy,
    inner,
    magnitude,
    set_scaled,
    squared,
    unit,
)
from .beams import steer
from .cancellation import cancel, note_change, put_back, slot_levels, touch_up
from .delay_fit import fit_delay, measure_phases
from .neighbours import move_to_neighbour
from .signature import impair, set_phasors, write_clean
from .state import BEAM, CLEAN, COMBINED, HEARD, SHIFTED, TARGET, State

_SURE_STRENGTH = 400  # above it, nulling interference could not change the reading
_FEW_ANTENNAS = 8  # with more, nulling gains little and biases the margin
_STRONG = 1000  # what such a device leaves behind can be louder than the noise
_UNSETTLED = 10
_CFO_PRIOR = 0.1**2
_CFO_LIMIT = 0.45
_CFO_STEP = 1e-3


@kernel
def refit(state: State, index: int) -> bool:
    """Update the device's reading, strength and cancellation; returns whether its bits changed."""
    settings, device = state.settings[0], state.devices[index]
    m, copies, size = settings.m, settings.copies, state.residual.shape[3]
    settings.work += 1
    levels = slot_levels(state, index)
    before = state.slots[device.slots[0]].energy, state.slots[device.slots[1]].energy
    old_delta, old_cfo, old_bits = device.delta, device.cfo, packed_turns(device.turns[:m])
    was_read = device.fitted_level > 0

    strength, pull, information = listen(state, index, levels)
    may_be_neighbour = copies == 1 or len(state.slots) < 16
    if may_be_neighbour and move_to_neighbour(
        state, index, state.rows[COMBINED], state.rows[HEARD]
    ):
        put_back(state, index)
        cancel_afresh(state, index)
        levels, was_read = slot_levels(state, index), False
        strength, pull, information = listen(state, index, levels)
    strength *= measure_phases(state.rows[COMBINED], device.phasors, state.phases)
    delta, kept, kept_by_next = fit_delay(
        state.phases, copies, settings.synchronous, device.turns, state.fits
    )
    device.strength, device.margin = strength * kept, strength * (kept - kept_by_next)
    device.fitted_level = 1 / (1 / levels[0] + 1 / levels[1])
    changed = not was_read or packed_turns(device.turns[:m]) != old_bits
    cfo = old_cfo if changed else weigh_cfo(device, pull, information)

    drift = ((delta - old_delta) * size) ** 2 / 12 + 3.3 * (cfo - old_cfo) ** 2
    if changed or drift * device.strength > 0.5:
        put_back(state, index)
        device.delta, device.cfo = delta, cfo
        set_phasors(device, m)
        write_signatures(state, index)
    # Delay and frequency pull on each other, so a large step calls for another. Until they have
    # settled, a polynomial would soak up their errors and hide them.
    unsettled = not changed and drift * device.strength > _UNSETTLED
    cancel(state, index, levels, not (changed or unsettled))
    for copy in range(copies):
        note_change(state, device.slots[copy], before[copy])
    if unsettled or (changed and device.strength > _STRONG):
        device.fitted_level = 1e30
    if unsettled:
        for slot in device.slots:
            state.slots[slot].stale += drift * device.strength * min(levels)
    return changed


@kernel
def cancel_afresh(state: State, index: int) -> None:
    """Cancel a device that is in no slot's residual, by its phasors alone, over a flat channel."""
    state.devices[index].terms = 1
    write_signatures(state, index)
    for copy in range(state.settings[0].copies):
        state.gains[0, index, copy] = 0
        touch_up(state, index, copy)


@kernel
def packed_turns(turns: np.ndarray) -> int:
    packed = 0
    for turn in turns:
        packed = packed * 4 + turn
    return packed


@kernel
def write_signatures(state: State, index: int) -> None:
    write_clean(state, index)
    for copy in range(state.settings[0].copies):
        clean, signature = state.rows[CLEAN + copy], state.signatures[index, copy]
        impair(state, clean, state.devices[index].cfo, signature)


@kernel
def listen(state: State, index: int, levels: tuple[float, float]) -> tuple[float, float, float]:
    """Beamform on the device in each slot, and sum the copies into the COMBINED row, de-chirped.

    Returns its strength, and the numerator and denominator of a Newton step on its frequency.
    """
    settings, device = state.settings[0], state.devices[index]
    copies, antennas, size = settings.copies, state.residual.shape[1], state.residual.shape[3]
    target, beam, combined = state.vectors[TARGET], state.vectors[BEAM], state.rows[COMBINED]
    first, second = state.gains[0, index, 0], state.gains[0, index, copies - 1]
    turn, weight = unit(inner(second, first)), levels[0] / (levels[0] + levels[1])
    for antenna in range(antennas):
        target[antenna] = (1 - weight) * first[antenna] + weight * turn * second[antenna]
    # Few samples for many antennas give a poor covariance, so it is loaded with a white one.
    shrinkage = 2 * antennas / size
    loading = shrinkage * min(levels[0], levels[1])
    whitens = 1 < antennas <= _FEW_ANTENNAS and device.strength < _SURE_STRENGTH
    steps = min(antennas, 3) if whitens else 0
    tracks_cfo = device.fitted_level > 0 and may_have_cfo(state, index)
    impaired = device.cfo != 0 or settings.tones > 0
    if impaired or tracks_cfo:
        write_clean(state, index)

    amplitudes, precisions = (0.0, 0.0), (0.0, 0.0)
    pull = information = 0.0
    for n in range(0, size, LANES):
        store(combined, n, splat(0j))
    for copy in range(copies):
        slot, heard = device.slots[copy], state.rows[HEARD + copy]
        signature = state.signatures[index, copy]
        clean = state.rows[CLEAN + copy] if impaired or tracks_cfo else signature
        steer(state, slot, target, loading, steps)
        beamform(state.residual[slot], beam, heard)
        left = correlate(heard, clean, 0, size) * (1 / size)
        gain = inner(beam, state.gains[0, index, copy]) + left
        # Each cancelled device has soaked up noise: by its gains, and by being the best of many.
        freedom = max(size - 1 - 2 * state.slots[slot].count / copies, size / 4)
        noise = max(energy(heard) - size * squared(left), 0.0) / freedom
        noise = (noise + loading) / (1 + shrinkage) + state.slots[slot].floor / size
        expected = magnitude(inner(beam, target)) + TINY
        scale = unit(gain).conjugate() * expected / noise * min(levels[0], levels[1])
        scale *= 1 / (inner(target, target).real + TINY)
        for n in range(0, size, LANES):
            flat = load(heard, n) * conj(load(clean, n)) + (gain - left)
            store(combined, n, load(combined, n) + scale * flat)
        for term in range(1, device.terms):
            bend = scale * inner(beam, state.gains[term, index, copy])
            for n in range(0, size, LANES):
                store(combined, n, load(combined, n) + bend * load(state.polynomials[term], n))
        amplitude, precision = magnitude(gain) / expected, size * expected**2 / noise
        amplitudes = (amplitudes[0] if copy else amplitude), amplitude
        precisions = (precisions[0] if copy else precision), (precision if copy else 0.0)
        if tracks_cfo:
            slope = state.rows[SHIFTED]
            impair(state, clean, device.cfo + _CFO_STEP, slope)
            add_scaled(slope, -1 + 0j, signature)
            set_scaled(slope, complex(1 / _CFO_STEP), slope)
            add_scaled(slope, -correlate(slope, signature, 0, size) * (1 / size), signature)
            pull += 2 * (gain.conjugate() * correlate(heard, slope, 0, size)).real / noise
            information += 2 * squared(gain) * energy(slope) / noise
    return joint_strength(amplitudes, precisions), pull, information


@kernel
def may_have_cfo(state: State, index: int) -> bool:
    """Measuring an offset is slow. One turns the channel between the copies, unless by chance the
    turn is whole; then a strong device's leakage keeps both its slots loud."""
    settings, device = state.settings[0], state.devices[index]
    if settings.copies == 1 or device.cfo != 0 or device.rotation**2 > 9 * device.rotation_variance:
        return True
    quieter = min(state.slots[device.slots[0]].energy, state.slots[device.slots[1]].energy)
    return device.strength > _STRONG and quieter > 4 * settings.quiet


@kernel
def weigh_cfo(device: Any, pull: float, information: float) -> float:
    """Note the frequency offset that the leakage shows; returns the one worth modelling."""
    if information <= 0:
        return 0.0
    variance = 1 / (information + 1 / _CFO_PRIOR)
    estimate = min(max((device.cfo * information + pull) * variance, -_CFO_LIMIT), _CFO_LIMIT)
    device.cfo_estimate, device.cfo_variance = estimate, variance
    # The lower limit keeps the leakage weights, and those one step on, clear of 0 / 0.
    worth_it = estimate**2 > 4 * variance and min(abs(estimate), abs(estimate + _CFO_STEP)) > 1e-7
    return estimate if worth_it else 0.0
