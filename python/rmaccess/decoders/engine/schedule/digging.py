"""A round of the wide search: once in every slot, and then all devices are read again."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..core.found import Found, is_full
from ..core.model import Model
from ..core.residual import Residual
from ..core.stopwatch import REFIT, SCREEN, WIDE, charge
from ..find.screen import ScreenScratch, place_copies, screen, sharpen
from ..find.shift_table import choose_view, fill_table
from ..find.wide_search import read_wide_path, wide_search
from .agenda import Agenda, Rules
from .membership import admit, review_all
from .scratch import StageScratch

_CANDIDATES = 16  # from each search; more are no better than another round


@kernel
def dig(
    model: Model,
    rules: Rules,
    residual: Written[Residual],
    found: Written[Found],
    agenda: Written[Agenda],
    scratch: Scratch[StageScratch],
) -> None:
    table, paths, used = scratch.table, scratch.wide, found.used[0]
    choose_view(agenda.rounds[0], model.synchronous, table)
    agenda.rounds[0] += 1
    for slot in range(len(residual.slots)):
        left = residual.slots[slot]
        # So thorough a search would find chirps in what a neighbour has left.
        if left.energy <= left.floor or left.patterns or is_full(found, slot):
            continue
        fill_table(residual.rows[slot], 1 / np.sqrt(left.energy), table)
        count = wide_search(table, _CANDIDATES, paths)
        charge(agenda.stopwatch, WIDE)
        for index in range(min(count, len(found.devices) - found.used[0])):
            device = found.devices[found.used[0]]
            read_wide_path(
                table, paths, index, device.couplings[: model.m], device.phasors[: model.m]
            )
            strength = try_candidate(model, rules, residual, slot, device, scratch.find.screen)
            charge(agenda.stopwatch, SCREEN)
            if strength > 0:
                admit(model, rules, strength, residual, found, agenda, scratch)
                charge(agenda.stopwatch, REFIT)
    if found.used[0] > used:
        review_all(model, rules, residual, found, agenda, scratch.fit)


@inline_kernel
def try_candidate(
    model: Model,
    rules: Rules,
    residual: Residual,
    slot: int,
    device: Written[Any],
    scratch: Scratch[ScreenScratch],
) -> float:
    """Its strength, or 0 if it does not pass the screen."""
    couplings, phasors = device.couplings[: model.m], device.phasors[: model.m]
    if not model.synchronous:
        sharpen(residual.rows[slot], couplings, phasors, scratch)
    strength, lead, _, _ = screen(model, residual, slot, couplings, phasors, scratch)
    if strength < rules.levels.screen:
        return 0.0
    device.looks_spread = False
    place_copies(model, residual, slot, strength, lead, device, scratch.delay)
    return strength
