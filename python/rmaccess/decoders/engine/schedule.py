"""Successive cancellation over a sub-block: always search where the most energy is left."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.kernels import kernel
from .acceptance import find_twin
from .algebra import inner
from .beams import dominant_streams, mix_streams
from .cancellation import note_change, put_back, slot_levels, touch_up
from .refit import cancel_afresh, refit
from .screen import best_candidate
from .search import Paths, list_search
from .state import BEAMS, REFIT, SCHEDULE, SCREEN, SEARCH, TOUCH_UP, State, charge

_LOUD = 1.5
_STALE = 0.1  # share of a slot's energy that is worth fitting its devices again for

# One way to search a slot. After each failure the next row of the plan is tried.
ATTEMPT = np.dtype(
    [("streams", "i8"), ("steps", "i8"), ("mixed", "?"), ("width", "i8"), ("candidates", "i8")],
    align=True,
)


@kernel
def peel(state: State, paths: Paths, plan: np.ndarray) -> None:
    """Find and cancel devices until every slot has been given up or the budget is spent."""
    settings = state.settings[0]
    for remaining in range(settings.passes, -1, -1):
        while settings.work < settings.budget and settings.devices < len(state.devices):
            slot = most_urgent(state.slots)
            charge(state, SCHEDULE)
            if slot < 0:
                break
            record = state.slots[slot]
            if record.stale > _STALE * max(record.energy, record.floor):
                settle(state, slot)
            elif not search_slot(state, paths, plan[record.failures % len(plan)], slot):
                record.failures += 1
                settings.quiet = min(settings.quiet, record.energy)
            update_urgency(state, slot)
        for index in range(settings.devices if remaining else 0):
            if state.devices[index].alive:
                review(state, index)
        charge(state, REFIT)


@kernel
def most_urgent(slots: np.ndarray) -> int:
    best, highest = -1, 0.0
    for slot in range(len(slots)):
        urgency = slots[slot].urgency
        best = slot if urgency > highest else best
        highest = max(highest, urgency)
    return best


@kernel
def update_urgency(state: State, slot: int) -> None:
    settings, record = state.settings[0], state.slots[slot]
    has_room = record.count < state.members.shape[1]
    # A slot that is hardly louder than the quietest has little left in it.
    is_loud = record.energy > _LOUD * settings.quiet or len(state.slots) < 16
    is_open = record.failures < settings.patience[int(is_loud)] and record.energy > record.floor
    record.urgency = record.energy / (1 + record.failures) if is_open and has_room else 0.0


@kernel
def reopen(state: State, index: int) -> None:
    """The device's slots have changed, so searches that failed there may now succeed."""
    for slot in state.devices[index].slots:
        state.slots[slot].failures = 0
        update_urgency(state, slot)


@kernel
def search_slot(state: State, paths: Paths, attempt: Any, slot: int) -> bool:
    """One attempt at a new device; returns whether it gave one."""
    settings, record = state.settings[0], state.slots[slot]
    settings.work += 1
    record.searches += 1
    seed, order_set = slot * 4096 + record.searches, record.searches % len(paths.orders)
    streams = paths.streams[: min(attempt.streams, state.residual.shape[1])]
    if only_faint_left(state, slot, dominant_streams(state, slot, attempt.steps, seed, streams)):
        charge(state, BEAMS)
        return False
    if attempt.mixed:
        mix_streams(streams, seed)
    charge(state, BEAMS)
    searched = 1 if attempt.mixed else len(streams)
    count = list_search(
        paths, searched, order_set, attempt.width, attempt.candidates, settings.synchronous
    )
    charge(state, SEARCH)
    strength = best_candidate(state, paths, order_set, count, slot)
    charge(state, SCREEN)
    admitted = strength > 0 and admit(state, strength)
    charge(state, REFIT)
    return admitted


@kernel
def admit(state: State, strength: float) -> bool:
    """Cancel the candidate in the first free device, read it, and keep it if it holds."""
    settings = state.settings[0]
    index, device = settings.devices, state.devices[settings.devices]
    primary, secondary = state.slots[device.slots[0]], state.slots[device.slots[1]]
    if max(primary.count, secondary.count) == state.members.shape[1]:
        return False
    stale = primary.stale, secondary.stale
    device.alive, device.strength, device.centring = True, strength, 1
    device.delta = device.cfo = device.cfo_estimate = device.fitted_level = 0.0
    device.rotation, device.rotation_variance, device.cfo_variance = 0.0, 1.0, 1.0
    for copy in range(settings.copies):
        record = state.slots[device.slots[copy]]
        state.members[device.slots[copy], record.count] = index
        record.count += 1
    cancel_afresh(state, index)
    refit(state, index)
    twin = find_twin(state, index)
    if twin >= 0 or not device.strength > settings.cancel_level:
        expel(state, index)
        primary.stale, secondary.stale = stale
        if twin >= 0:
            review(state, twin)
        return False
    settings.devices += 1
    reopen(state, index)
    return True


@kernel
def only_faint_left(state: State, slot: int, beam_power: float) -> bool:
    """Whether a crowded slot's best beam is far below the quietest level and its first find."""
    settings, antennas = state.settings[0], state.residual.shape[1]
    if state.slots[slot].count < settings.crowd:
        return False
    quiet = settings.quiet / (antennas * state.residual.shape[3])
    first, excess = state.gains[0, state.members[slot, 0], 0], beam_power - quiet
    return excess < settings.depth * antennas * quiet and 8 * excess < inner(first, first).real


@kernel
def expel(state: State, index: int) -> None:
    device = state.devices[index]
    before = state.slots[device.slots[0]].energy, state.slots[device.slots[1]].energy
    put_back(state, index)
    device.alive = False
    for copy in range(state.settings[0].copies):
        slot = device.slots[copy]
        record, members = state.slots[slot], state.members[slot]
        record.count -= 1
        for position in range(record.count):
            if members[position] == index:
                members[position] = members[record.count]
        note_change(state, slot, before[copy])


@kernel
def review(state: State, index: int) -> None:
    """Refit a device, and drop it if it no longer holds."""
    record = state.slots[state.devices[index].slots[0]]
    before = record.energy
    changed = refit(state, index)
    if not state.devices[index].strength > 0.8 * state.settings[0].cancel_level or (
        changed and find_twin(state, index) >= 0
    ):
        expel(state, index)
    elif changed or record.energy < 0.75 * before:
        reopen(state, index)


@kernel
def settle(state: State, slot: int) -> None:
    """Fit the slot's devices again: wholly where the level has fallen far, else their gains."""
    settings, record = state.settings[0], state.slots[slot]
    settings.work += 1
    record.stale = 0.0
    for position in range(record.count - 1, -1, -1):  # backwards, since a device may be dropped
        index = state.members[slot, position]
        device, levels = state.devices[index], slot_levels(state, index)
        if device.fitted_level * (1 / levels[0] + 1 / levels[1]) > settings.refit_ratio:
            review(state, index)
            charge(state, REFIT)
        else:
            touch_up(state, index, int(device.slots[0] != slot))
            charge(state, TOUCH_UP)
