"""The loop that finds and cancels devices, one after another."""

from __future__ import annotations

from typing import NamedTuple

from ....compiled.kernels import Scratch, Written, kernel
from ..core.found import DROPPED, Found
from ..core.model import Model
from ..core.residual import Residual
from ..core.stopwatch import (
    REFIT,
    SCHEDULE,
    charge,
)
from ..fit.refit import FitScratch
from .agenda import Agenda, Rules, most_urgent, update_urgency
from .attempts import FindScratch, search_slot
from .membership import admit, review, settle

_STALE = 0.1  # share of a slot's energy that is worth fitting its devices again for


class StageScratch(NamedTuple):
    find: FindScratch
    fit: FitScratch


@kernel
def peel(
    model: Model,
    rules: Rules,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[StageScratch],
) -> None:
    """Find and cancel devices until every slot has been given up or the budget is spent."""
    begin(model, rules, residual, found, agenda)
    for remaining in range(rules.passes, -1, -1):
        while agenda.work[0] < rules.budget and found.used[0] < len(found.devices):
            slot = most_urgent(agenda.slots)
            charge(agenda.stopwatch, SCHEDULE)
            if slot < 0:
                break
            work_on(model, rules, slot, residual, found, agenda, scratch)
            update_urgency(model, rules, residual, found, slot, agenda)
        for index in range(found.used[0] if remaining else 0):
            if found.devices[index].status != DROPPED:
                review(model, rules, index, residual, found, agenda, scratch.fit)
        charge(agenda.stopwatch, REFIT)


@kernel
def begin(
    model: Model, rules: Rules, residual: Residual, found: Written[Found], agenda: Written[Agenda]
) -> None:
    found.used[0] = agenda.work[0] = 0
    for slot in range(len(agenda.slots)):
        found.counts[slot] = agenda.slots[slot].failures = agenda.slots[slot].searches = 0
        update_urgency(model, rules, residual, found, slot, agenda)


@kernel
def work_on(
    model: Model,
    rules: Rules,
    slot: int,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[StageScratch],
) -> None:
    """Fit the slot's devices again if that is due, and otherwise look for one more."""
    left = residual.slots[slot]
    if left.stale > _STALE * max(left.energy, left.floor):
        settle(model, rules, slot, residual, found, agenda, scratch.fit)
        return
    candidate = found.devices[found.used[0]]
    strength = search_slot(model, rules, residual, found, slot, candidate, agenda, scratch.find)
    if not (strength > 0 and admit(model, rules, strength, residual, found, agenda, scratch.fit)):
        agenda.slots[slot].failures += 1
        residual.quietest[0] = min(residual.quietest[0], left.energy)
    charge(agenda.stopwatch, REFIT)
