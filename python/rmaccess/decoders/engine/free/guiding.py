"""The guided search: for more chirps of a device whose time, frequency and channel are known."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.antenna_loops import set_multiple
from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import LANES, aligned_zeros
from ....waveform.format import Format
from ..core.algebra import TINY, energy, set_scaled
from ..core.chirps import write_tone
from ..core.model import Model
from ..find.guided import LOUD, Guide, add_copies, new_guide, next_partner
from ..find.search import select_best
from .air import Air, has_room, tune
from .cancelling import Fitting
from .finding import WIDEST, Finding, listen_at, search_stream, write_reference


class Guiding(NamedTuple):
    guide: Guide  # with a row for each symbol in two sub-blocks' time
    gains: np.ndarray  # (antennas,) the device's


def new_guiding(fmt: Format, antennas: int, finding: Finding) -> Guiding:
    places = 2 * fmt.slots
    energies = aligned_zeros(max(places, LANES))
    energies[places:] = -1
    heard = aligned_zeros(places, 2, fmt.subcarriers)
    guide = new_guide(fmt, 1)._replace(heard=heard, energies=energies, paths=finding.paths)
    return Guiding(guide, np.zeros(antennas, complex))


@kernel
def listen_beside(
    air: Air,
    chirp: Any,
    first: int,
    direction: int,
    noise: float,
    guiding: Written[Guiding],
    finding: Scratch[Finding],
    fitting: Scratch[Fitting],
) -> None:
    """Match a filter to a chirp that was just heard at `first`, and apply it to the symbols that
    the next sub-block, or the one before, may have. Row k is k + 1 symbols away."""
    guide, size = guiding.guide, air.size // 2
    write_tone(2 * np.pi * (first - chirp.time - air.prefix) / air.size, fitting.heard.patterns[0])
    write_reference(chirp, 0, finding, fitting)
    set_multiple(guiding.gains, 1.0, fitting.heard.gains[0, 0])
    tune(air, chirp.cfo, fitting.window)
    for place in range(len(guide.heard)):
        row, apart = guide.heard[place], direction * (place + 1) * air.symbol
        scale = whole = 0.0
        if has_room(air, chirp.time + apart):
            listen_at(air, first + apart, guiding.gains, row, finding, fitting)
            whole = energy(row)
            scale = np.sqrt(size / max(noise * size, whole / LOUD, TINY))
        set_scaled(row, complex(scale), row)
        guide.energies[place] = whole * scale**2


@kernel
def search_pairs(
    model: Model, tries: int, least: float, guiding: Scratch[Guiding], finding: Written[Finding]
) -> int:
    """Search the sums of the likeliest pairs of those rows, until a chirp holds the share `least`.

    Returns the row of its last copy, as which `finding` keeps it, or -1.
    """
    guide, pairs = guiding.guide, guiding.guide.pairs
    count = select_best(guide.energies, len(guide.loudest), 0.0, guide.loudest)
    for index in range(count):
        next_partner(model, guide.loudest[index], 1 / TINY, pairs[index], guide)
    for attempt in range(tries if count else 0):
        best = 0
        for index in range(count):
            best = index if pairs[index].merit > pairs[best].merit else best
        primary, secondary = pairs[best].slots[0], pairs[best].slots[1]
        add_copies(model, pairs[best], guide)
        if search_stream(attempt % len(finding.paths.orders), WIDEST, least, finding) > least:
            return secondary
        for index in range(count):
            pair = pairs[index]
            if pair.slots[0] == primary and pair.slots[1] == secondary:
                next_partner(model, guide.loudest[index], pair.merit, pair, guide)
    return -1
