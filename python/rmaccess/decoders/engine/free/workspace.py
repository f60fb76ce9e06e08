"""One thread's memory for decoding stretches."""

from __future__ import annotations

import math

import numpy as np

from ....compiled.references import Pinned
from ....waveform.format import Format
from ....waveform.stretches import Stretches
from ..core.model import new_model
from ..core.strength import strength_level
from .air import new_air
from .cancelling import new_fitting
from .cleaning import new_cleaning
from .finding import new_finding
from .guiding import new_guiding
from .hearing import band_shapes
from .peeling import Needs, Tries, Work
from .placed import new_placed
from .spreading import new_spreading

# Noise reaches these levels once in 2**bits searches. At 10 and at 14, false chirps cost more weak
# messages than they gained.
_CANCEL_BITS, _SCREEN_BITS = 20, 2


def new_work(stretches: Stretches, antennas: int, reach: float) -> tuple[Work, Pinned]:
    """reach: of the search, in spacings."""
    fmt = stretches.fmt
    model, air = new_model(fmt), new_air(stretches, antennas)
    finding, cells = new_finding(model, antennas), len(air.cells)
    work = Work(
        _needs(fmt, antennas, reach), air, new_placed(air, len(band_shapes(model))),
        Tries(np.zeros(cells, int), *np.zeros((2, cells))), new_fitting(model, air), finding,
        new_spreading(fmt, 2, antennas), new_spreading(fmt, 1, antennas),
        new_guiding(fmt, antennas, finding), new_cleaning(air),
    )  # fmt: skip
    return work, Pinned(work)


def _needs(fmt: Format, antennas: int, reach: float) -> Needs:
    # A window may hold any chirp, as either copy, at any of the frequencies tried.
    size, bits = fmt.subcarriers, fmt.sub_block_bits - fmt.p + fmt.copies - 1
    bits += math.ceil(math.log2(4 * reach + 2))
    screen, guided = (strength_level(bits + more, 1, size) for more in (_SCREEN_BITS, _CANCEL_BITS))
    return Needs(
        fmt.slots, fmt.sub_blocks, fmt.copies, float(reach), screen / (screen + size),
        guided / (guided + size), strength_level(bits + _CANCEL_BITS, antennas, size),
        strength_level(bits + _CANCEL_BITS + fmt.p / 2, antennas + 1, 2 * size),
    )  # fmt: skip
