"""Admitting devices, reading them again, and dropping those that do not hold."""

from __future__ import annotations

from typing import Any

from ....compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..accept.twins import find_twin
from ..core.found import DROPPED, UNSETTLED, Found, is_full, join_slots, leave_slots
from ..core.model import Model
from ..core.residual import Residual, energies_of, levels_of
from ..core.stopwatch import (
    REFIT,
    TOUCH_UP,
    charge,
)
from ..fit.cancellation import note_change, put_back, touch_up
from ..fit.refit import FitScratch, cancel_afresh, refit
from .agenda import Agenda, Rules, reopen

_STAYS = 0.8  # share of the cancel level; without the slack a device would come and go for ever
_MUCH_QUIETER = 0.75  # share of its energy at which a slot is worth searching again


@kernel
def admit(
    model: Model,
    rules: Rules,
    strength: float,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[FitScratch],
) -> bool:
    """Cancel the candidate in the first free device, read it, and keep it if it holds."""
    index = found.used[0]
    device = found.devices[index]
    if is_full(found, device.slots[0]) or is_full(found, device.slots[1]):
        return False
    primary, secondary = residual.slots[device.slots[0]], residual.slots[device.slots[1]]
    stale = primary.stale, secondary.stale
    forget_measures(device)
    device.strength = strength
    join_slots(found, index)
    cancel_afresh(model, index, residual, found, scratch)
    refit(model, index, residual, found, scratch)
    agenda.work[0] += 1
    twin = find_twin(model, found, index)
    if twin >= 0 or not device.strength > rules.levels.cancel:
        expel(model, index, residual, found, scratch)
        primary.stale, secondary.stale = stale
        if twin >= 0:
            review(model, rules, twin, residual, found, agenda, scratch)
        return False
    found.used[0] += 1
    reopen(model, rules, residual, found, index, agenda)
    return True


@inline_kernel
def forget_measures(device: Written[Any]) -> None:
    device.delta = device.cfo = device.cfo_estimate = device.rotation = 0.0
    device.centring = device.rotation_variance = device.cfo_variance = 1.0


@kernel
def expel(
    model: Model,
    index: int,
    residual: Written[Residual],
    found: Written[Found],
    scratch: Scratch[FitScratch],
) -> None:
    device = found.devices[index]
    before = energies_of(residual, device.slots)
    put_back(model, index, residual, found, scratch.cancel)
    device.status = DROPPED
    leave_slots(found, index)
    for copy in range(model.copies):
        note_change(found, device.slots[copy], before[copy], residual)


@kernel
def review(
    model: Model,
    rules: Rules,
    index: int,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[FitScratch],
) -> None:
    """Refit a device, and drop it if it no longer holds."""
    device = found.devices[index]
    before = residual.slots[device.slots[0]].energy
    changed = refit(model, index, residual, found, scratch)
    agenda.work[0] += 1
    holds = device.strength > _STAYS * rules.levels.cancel
    if not holds or (changed and find_twin(model, found, index) >= 0):
        expel(model, index, residual, found, scratch)
    elif changed or residual.slots[device.slots[0]].energy < _MUCH_QUIETER * before:
        reopen(model, rules, residual, found, index, agenda)


@kernel
def settle(
    model: Model,
    rules: Rules,
    slot: int,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[FitScratch],
) -> None:
    """Fit the slot's devices again: wholly where the level has fallen far, else their gains."""
    agenda.work[0] += 1
    residual.slots[slot].stale = 0.0
    for position in range(found.counts[slot] - 1, -1, -1):  # backwards, since one may be dropped
        index = found.members[slot, position]
        device = found.devices[index]
        levels = levels_of(residual, device.slots)
        fallen = device.read_level * (1 / levels[0] + 1 / levels[1])
        if device.status == UNSETTLED or fallen > rules.refit_ratio:
            review(model, rules, index, residual, found, agenda, scratch)
            charge(agenda.stopwatch, REFIT)
        else:
            touch_up(model, index, int(device.slots[0] != slot), residual, found, scratch.cancel)
            charge(agenda.stopwatch, TOUCH_UP)
