"""Reading a chirp over multipath, with the likelihood that frames are read by.

A channel that bends across the band can pass for other couplings among the top bits. In a frame
the slots expose that. Here they are unknown, so each choice is read and the likeliest is kept.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....waveform.format import Format
from ..core.algebra import set_scaled
from ..core.chirps import other_slot
from ..core.found import DEVICE
from ..core.model import Model, new_model
from ..core.priors import Prior, usual_prior
from ..fit.multipath import MultipathScratch, new_multipath_scratch, read_over_multipath, recouple
from .air import Air
from .hearing import Heard

_BENT_TERMS = 4  # over EVA, the fit of a chirp with wrong couplings needed at least so many


class Spreading(NamedTuple):
    model: Model
    prior: Prior
    devices: np.ndarray  # (2,) DEVICE: the chirp as that stage takes it, and the best so far
    multipath: MultipathScratch


def new_spreading(fmt: Format, copies: int, antennas: int) -> Spreading:
    """For chirps of which so many copies were found."""
    model = new_model(replace(fmt, copies=min(copies, fmt.copies)))
    return Spreading(
        model, usual_prior(model), np.zeros(2, DEVICE), new_multipath_scratch(model, antennas)
    )


@kernel
def read_spread(
    air: Air, slots: int, heard: Heard, chirp: Written[Any], spreading: Scratch[Spreading]
) -> None:
    """Straight after `hear_copies`."""
    model, device, kept = spreading.model, spreading.devices[0], spreading.devices[1]
    couplings, top, scratch = device.couplings[: model.m], model.m - 1, spreading.multipath
    best = second = -1e30
    delay, is_swapped = 0.0, False
    for choice in range(
        8 if max(chirp.terms[0], chirp.terms[chirp.copies - 1]) >= _BENT_TERMS else 1
    ):
        for bit in range(model.m):
            couplings[bit], device.turns[bit] = chirp.couplings[bit], chirp.turns[bit]
        for pair in range(3):
            upper, lower = top - pair // 2, top - 1 - (pair + 1) // 2
            couplings[upper] ^= (choice >> pair & 1) << lower
            couplings[lower] ^= (choice >> pair & 1) << upper
        if chirp.copies == 2:
            device.slots[1] = other_slot(couplings, 0, slots)
            if choice and not may_be_apart(device.slots[1], chirp.offset):
                continue
        write_rows(heard, chirp, couplings, scratch)
        _, swaps, late = read_over_multipath(
            model, spreading.prior, slots, True, chirp.copies == 2, device, scratch
        )
        score = scratch.ranked[0].score
        second = max(second, min(score, best))
        if score > best:
            best, delay, is_swapped, spreading.devices[1] = score, late, swaps, device
    for bit in range(model.m):
        chirp.couplings[bit], chirp.turns[bit] = kept.couplings[bit], kept.turns[bit]
    chirp.time += delay * air.size / (2 * np.pi) + is_swapped * chirp.offset * air.symbol
    chirp.offset *= 1 - 2 * is_swapped
    chirp.margin, chirp.is_held = min(kept.margin, best - second), True


@kernel
def may_be_apart(xor: int, offset: int) -> bool:
    """Whether two slots with that xor can lie so far apart."""
    back = xor - offset
    return back >= 0 and back & 1 == 0 and back // 2 & ~xor == 0


@kernel
def write_rows(
    heard: Heard, chirp: Any, couplings: np.ndarray, scratch: Written[MultipathScratch]
) -> None:
    """The response at each antenna in each copy, de-chirped by those couplings."""
    response, antennas = scratch.response, heard.rows.shape[1]
    response.antennas[0] = antennas * chirp.copies
    for row in range(response.antennas[0]):
        copy = row % chirp.copies
        scale = complex(1 / np.sqrt(chirp.noise[copy]))
        set_scaled(response.rows[row], scale, heard.rows[copy, row // chirp.copies])
    own, rows = chirp.couplings[: len(couplings)], response.rows[: response.antennas[0]]
    recouple(own, couplings, scratch.pattern, scratch.likelihood.phasors, rows)
