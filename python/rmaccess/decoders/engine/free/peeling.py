"""The order of the work in a stretch: the loudest window near a cursor, again and again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.instructions import lowest_bit
from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import LANES, at_least, load
from .air import EDGE, Air, level_under, window_level
from .cancelling import Fitting, settle_chirp
from .cleaning import Cleaning
from .finding import WIDEST, Finding, find_other_copy, read_best, search_window
from .guiding import Guiding
from .placed import SETTLED, Placed, cancelled_window, take_vacancy, vacate
from .spreading import Spreading

_QUIETER = 0.75  # share of a level, at which a window is worth a new try, and a chirp a new fit
_MOST_STEPS = 8  # for each window and try, which only refits that undo each other would reach
_SECOND_COPY = 5.0  # nats: noise passes for a chirp's other copy once in 150


class Needs(NamedTuple):
    """Of the format and the receiver."""

    slots: int
    sub_blocks: int
    copies: int
    reach: float  # of the frequency, in spacings
    screen: float  # share of a window that a chirp must hold to be fitted
    guided: float  # and of a guided search's sum
    alone: float  # the strength that it needs to be cancelled, with one copy found and with two
    paired: float


class Tries(NamedTuple):
    """For the window that begins with each cell."""

    counts: np.ndarray
    levels: np.ndarray  # at its first try
    floors: np.ndarray  # what cancelling its chirps may leave


class Work(NamedTuple):
    needs: Needs
    air: Air
    placed: Placed
    tries: Tries
    fitting: Fitting
    finding: Finding
    spreading: Spreading
    spreading_alone: Spreading  # for a chirp of which only one copy was found
    guiding: Guiding
    cleaning: Cleaning


@kernel
def peel_stretch(gate: float, most_tries: int, work: Written[Work]) -> int:
    """Search each window above the `gate` until it has failed so often. Returns the finds."""
    air, tries, found = work.air, work.tries, 0
    near, last = air.symbol // air.hop + 1, len(air.cells) - air.padding // air.hop
    cursor = first = air.padding // air.hop - air.size // air.hop // 2
    budget = _MOST_STEPS * most_tries * len(air.cells)
    while cursor < last and work.placed.counts[0] and budget:
        cell, level = cursor, due_level(cursor, gate, most_tries, work)
        if not level:
            cursor += 1
            continue
        other, budget = cell + 1, budget - 1
        while other <= min(cell + near, last - 1):
            louder = due_level(other, gate, most_tries, work)
            if louder > level:
                cell, level = other, louder
            other += 1
        if refit_near(cell * air.hop, work):
            cursor = max(min(cursor, cell - 2 * near), first)
            continue
        if level < _QUIETER * tries.levels[cell] or not tries.counts[cell]:
            tries.counts[cell], tries.levels[cell] = 0, level
        tries.counts[cell] += 1
        if try_window(cell, tries.counts[cell] - 1, work):
            found, cursor = found + 1, max(min(cursor, cell - 2 * near), first)
    return found


@inline_kernel
def due_level(cell: int, gate: float, most_tries: int, work: Work) -> float:
    """The window's level, or 0 if it is not to be tried."""
    level, tries = window_level(work.air, cell), work.tries
    is_due = tries.counts[cell] < most_tries or level < _QUIETER * tries.levels[cell]
    return level if is_due and level > gate + tries.floors[cell] else 0.0


@kernel
def try_window(cell: int, tries: int, work: Written[Work]) -> bool:
    air, needs, placed = work.air, work.needs, work.placed
    width = min(LANES << tries, WIDEST) if tries else 1
    share, frequency = search_window(
        air, cell, needs.reach, tries, width, work.finding, work.fitting
    )
    if share < needs.screen:
        return False
    index = take_vacancy(placed)
    chirp = placed.chirps[index]
    delay = read_best(False, chirp, work.finding, work.fitting) * air.size / (2 * np.pi)
    # Of the times that fit, which are a window apart, the one that centres the symbol on it.
    delay -= air.size * np.floor((delay - air.prefix / 2) / air.size + 0.5)
    chirp.time, chirp.cfo = cell * air.hop + delay - air.prefix, frequency
    return admit_chirp(index, work)


@kernel
def admit_chirp(index: int, work: Written[Work]) -> bool:
    """Fit a chirp, look for any copy that it lacks, and keep it if it is strong enough."""
    air, placed, chirp = work.air, work.placed, work.placed.chirps[index]
    is_placed = settle_chirp(index, placed, air, work.fitting)
    if is_placed and chirp.copies < work.needs.copies:
        slots, first = work.needs.slots, cancelled_window(air, placed, index)
        if find_other_copy(air, slots, first, _SECOND_COPY, chirp, work.finding, work.fitting):
            chirp.read_level = 0.0
            is_placed = settle_chirp(index, placed, air, work.fitting)
    return keep_if_strong(index, is_placed, work)


@kernel
def keep_if_strong(index: int, is_placed: bool, work: Written[Work]) -> bool:
    chirp, needs = work.placed.chirps[index], work.needs
    strength = chirp.strengths[0] + chirp.strengths[1]
    needed = needs.paired if chirp.copies == 2 else needs.alone
    if is_placed and (strength > needed or chirp.status == SETTLED):
        return True
    vacate(index, work.placed, work.air)
    return False


@kernel
def refit_near(first: int, work: Written[Work]) -> bool:
    """Refit the chirps in a window that were fitted among much that has since gone."""
    air, begins, has_refitted = work.air, work.placed.begins, False
    middle, reach = first + (air.size - air.span) / 2, (air.size + air.span) / 2
    for at in range(0, 2 * work.placed.counts[1], LANES):
        distance = load(begins, at) - middle
        flags = at_least(reach**2 - distance * distance, 0.0)
        while flags:
            has_refitted |= refit_if_stale((at + lowest_bit(flags)) // 2, work)
            flags &= flags - 1
    return has_refitted


@kernel
def refit_if_stale(index: int, work: Written[Work]) -> bool:
    air, placed, chirp = work.air, work.placed, work.placed.chirps[index]
    for copy in range(2):
        begin = placed.begins[2 * index + copy]
        if begin >= 0 and level_under(air, begin + EDGE) < _QUIETER * chirp.levels[copy]:
            keep_if_strong(index, settle_chirp(index, placed, air, work.fitting), work)
            return True
    return False
