"""Other users of the band: what is concentrated in frequency or in time is not ours.

It is estimated afresh in each round, from what the chirps found so far leave, so a chirp that lost
a part to it gets that back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import (
    LANES,
    add_power,
    aligned_zeros,
    at_least,
    load,
    maximum,
    peak,
    quotient,
    splat,
    store,
    total,
    where_greater,
)
from ..core.algebra import add_scaled, set_scaled
from ..core.transforms import Fourier, dual, new_fourier
from .air import Air, measure_cells, window_level

_COLUMNS = 5  # averaged; more would smear a LoRa sweep over much more of the band
# Times the level around. Beside FSK, LoRa and on-off keying at 30 dB, half of this lost more.
_STANDS_OUT = 6.0
_IMPULSE = 10.0  # noise reaches it once in 20,000 samples, and a chirp's peak in few symbols


class Cleaning(NamedTuple):
    """A spectrogram's columns are two windows long, overlap by half, and have the band mid-way."""

    removed: np.ndarray  # as the air's rows
    powers: np.ndarray  # (columns, bins)
    summed: np.ndarray  # (bins + 2 * LANES,) over columns, with zeros on both sides
    shares: np.ndarray  # (bins,) that are the interference's
    taper: np.ndarray  # (bins,) Hann's, with every other sign changed
    rows: np.ndarray  # (3, 2, bins)
    fourier: Fourier


def new_cleaning(air: Air) -> Cleaning:
    bins = 2 * air.size
    shares, taper = aligned_zeros(2, bins)
    taper[:] = np.sin(np.pi * (np.arange(bins) + 0.5) / bins) ** 2 * (-1) ** np.arange(bins)
    return Cleaning(
        aligned_zeros(*air.rows.shape), aligned_zeros(air.rows.shape[2] // air.size - 1, bins),
        aligned_zeros(bins + 2 * LANES), shares, taper, aligned_zeros(3, 2, bins),
        new_fourier(bins.bit_length() - 1),
    )  # fmt: skip


@kernel
def clean_air(is_first: bool, cleaning: Written[Cleaning], air: Written[Air]) -> None:
    """is_first: the samples are new. Some chirps are pulses, so impulses are then left in."""
    for antenna in range(len(air.rows)):
        if not is_first:
            add_scaled(air.rows[antenna], 1 + 0j, cleaning.removed[antenna])
        set_scaled(cleaning.removed[antenna], 0j, air.rows[antenna])
    for column in range(len(cleaning.powers)):
        powers, spectrum = cleaning.powers[column], cleaning.rows[1]
        for antenna in range(len(air.rows)):
            take_column(air, antenna, column, cleaning)
            for at in range(0, len(powers), LANES):
                store(powers, at, add_power(load(powers, at) * min(antenna, 1), load(spectrum, at)))
    for column in range(len(cleaning.powers)):
        if weigh_column(column, cleaning):
            remove_column(air, column, cleaning)
    for antenna in range(len(air.rows)):
        add_scaled(air.rows[antenna], -1 + 0j, cleaning.removed[antenna])
    measure_cells(0, air.rows.shape[2], air)
    if not is_first:
        blank_impulses(cleaning.removed, air)


@kernel
def take_column(air: Air, antenna: int, column: int, cleaning: Scratch[Cleaning]) -> None:
    """Leaves its spectrum in the second of the rows."""
    tapered = cleaning.rows[0]
    for at in range(0, 2 * air.size, LANES):
        value = load(air.rows[antenna], column * air.size + at)
        store(tapered, at, value * load(cleaning.taper, at))
    dual(cleaning.fourier, tapered, cleaning.rows[1], cleaning.rows[2])


@kernel
def weigh_column(column: int, cleaning: Written[Cleaning]) -> bool:
    """Set the shares, and return whether any bin stands out."""
    powers, summed, smooth = cleaning.powers, cleaning.summed, cleaning.shares
    bins, first = len(smooth), max(column - _COLUMNS // 2, 0)
    for at in range(0, bins, LANES):
        value = splat(1e-30)
        for other in range(first, min(first + _COLUMNS, len(powers))):
            value += load(powers[other], at)
        store(summed, LANES + at, value)
    highest = inverses = splat(0.0)
    for at in range(0, bins, LANES):
        value = (
            load(summed, LANES + at - 1) + load(summed, LANES + at) + load(summed, LANES + at + 1)
        )
        store(smooth, at, value)
        highest = maximum(highest, value)
        if bins // 4 <= at < 3 * bins // 4:
            inverses += quotient(1.0, value)
    level = _STANDS_OUT * (bins // 2) / total(inverses)  # a harmonic mean hardly feels loud bins
    if peak(highest) < level:
        return False
    for at in range(0, bins, LANES):
        kept = quotient(level, maximum(load(smooth, at), splat(level)))
        store(smooth, at, 1.0 - kept * kept)
    return True


@kernel
def remove_column(air: Air, column: int, cleaning: Written[Cleaning]) -> None:
    spectrum, piece = cleaning.rows[1], cleaning.rows[0]
    for antenna in range(len(air.rows)):
        take_column(air, antenna, column, cleaning)
        for at in range(0, 2 * air.size, LANES):
            store(spectrum, at, load(spectrum, at) * load(cleaning.shares, at))
        dual(cleaning.fourier, spectrum, piece, cleaning.rows[2])
        removed, first = cleaning.removed[antenna], column * air.size
        for at in range(0, 2 * air.size, LANES):
            signs = where_greater(load(cleaning.taper, at), splat(0.0), 1.0, splat(-1.0))
            store(removed, first + at, load(removed, first + at) + load(piece, at) * signs)


@kernel
def blank_impulses(removed: Written[np.ndarray], air: Written[Air]) -> None:
    cells = air.size // air.hop
    for at in range(air.padding, air.rows.shape[2] - air.padding, LANES):
        power = splat(0.0)
        for antenna in range(len(air.rows)):
            power = add_power(power, load(air.rows[antenna], at))
        limit = _IMPULSE * len(air.rows) * window_level(air, at // air.hop - cells // 2) + 1e-30
        if at_least(power, limit):
            is_impulse = where_greater(power, splat(limit), 1.0, splat(0.0))
            for antenna in range(len(air.rows)):
                part = load(air.rows[antenna], at) * is_impulse
                store(removed[antenna], at, load(removed[antenna], at) + part)
                store(air.rows[antenna], at, load(air.rows[antenna], at) - part)
            measure_cells(at, at + LANES, air)
