"""A chirp's channel and turns, from the windows on its copies. It must not be cancelled."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.antenna_loops import inner
from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import LANES, aligned_zeros, conj, load, store
from ....waveform.chirp_rows import write_chirp
from ..core.algebra import (
    TINY,
    add_scaled,
    beamform,
    correlate,
    energy,
    phasor,
    project,
    quarter_turns,
    set_scaled,
    squared,
)
from ..core.chirps import set_check_bit
from ..core.model import Model, polynomials
from ..core.strength import SHRINKAGE, noise_beside
from ..fit.delay import DelayScratch, fit_delay, measure_phases, new_delay_scratch
from ..fit.nearest import best_nearest, toggle
from ..fit.steering import SteeringScratch, new_steering_scratch, steer
from .air import Air, WindowScratch, to_bins, tune, window_start

FLAT_TERMS = 2  # a gain, and a slope for the drift of the device's clock between its copies
STEERING_STEPS = 3  # null as many other devices, less one
_TERM_COST = 2.0  # times the noise that a further term takes in: Akaike's rule for prediction
_UNKNOWN_ORDER = 2.0  # nats more for each, or noise would often buy one
_IDLE_TERMS = 2  # in a row, after which no higher one is tried
_EXACT = 1e-7  # share of a window's energy that single precision leaves


class Heard(NamedTuple):
    shapes: np.ndarray  # (terms, 2, N) the model's polynomials, as complex rows
    patterns: np.ndarray  # (2, 2, N) each copy's chirp, delayed as its window sees it
    rows: np.ndarray  # (2, antennas, 2, N) de-chirped by those
    gains: np.ndarray  # (2, terms, antennas) of the shapes
    flat: np.ndarray  # row: the copies and antennas combined, which is constant if all is right
    steered: np.ndarray  # row
    beam: np.ndarray  # (antennas,)
    phasors: np.ndarray  # (m,)
    steering: SteeringScratch
    delay: DelayScratch


def band_shapes(model: Model) -> np.ndarray:
    """The model's polynomials, and at least the slope, which gives the delay."""
    return polynomials(max(len(model.polynomials), 2), 1 << model.m)


def new_heard(model: Model, antennas: int) -> Heard:
    size, rows = 1 << model.m, band_shapes(model)
    shapes = aligned_zeros(len(rows), 2, size)
    shapes[:, 0] = rows
    flat, steered = aligned_zeros(2, 2, size)
    return Heard(
        shapes, aligned_zeros(2, 2, size), aligned_zeros(2, antennas, 2, size),
        np.zeros((2, len(shapes), antennas), complex), flat, steered, np.zeros(antennas, complex),
        np.zeros(model.m, complex), new_steering_scratch(antennas, size),
        new_delay_scratch(model.m),
    )  # fmt: skip


@kernel
def hear_copies(
    air: Air, chirp: Written[Any], heard: Written[Heard], window: Scratch[WindowScratch]
) -> None:
    """Fill `heard`, and the chirp's terms, noise and strengths."""
    size = heard.flat.shape[1]
    delta = window_delay(air, chirp.time)
    turn = phasor(-delta)
    for bit in range(len(heard.phasors)):
        heard.phasors[bit], turn = quarter_turns(chirp.turns[bit]) * turn, turn * turn
    write_chirp(chirp.couplings, heard.phasors, phasor(delta * size / 2), heard.patterns[0])
    set_check_bit(heard.patterns[0], heard.patterns[1])
    set_scaled(heard.flat, 0j, heard.patterns[0])
    tune(air, chirp.cfo, window)
    for copy in range(chirp.copies):
        rows, whole = heard.rows[copy], TINY
        first = window_start(air, chirp.time) + copy * chirp.offset * air.symbol
        for antenna in range(len(rows)):
            row = rows[antenna]
            to_bins(air, air.rows[antenna], first, row, window)
            for n in range(0, size, LANES):
                store(row, n, load(row, n) * conj(load(heard.patterns[copy], n)))
            whole += energy(row)
        chirp.terms[copy], chirp.noise[copy] = fit_terms(
            rows, whole, heard.shapes, heard.gains[copy]
        )
        loading = SHRINKAGE * len(rows) / size * chirp.noise[copy]
        steps = min(STEERING_STEPS, len(rows)) * (len(rows) > 1)
        steer(rows, heard.gains[copy, 0], loading, steps, heard.beam, heard.steering)
        beamform(rows, heard.beam, heard.steered)
        gain = correlate(heard.steered, heard.shapes[0], 0, size) / size
        noise = noise_beside(heard.steered, squared(gain), TINY)
        noise = (noise + loading) / (1 + SHRINKAGE * len(rows) / size)
        chirp.strengths[copy] = size * squared(gain) / noise
        add_scaled(heard.flat, gain.conjugate() / noise, heard.steered)


@kernel
def window_delay(air: Air, time: float) -> float:
    """In radians per subcarrier: of a symbol's body, after the start of its window."""
    return 2 * np.pi * (time + air.prefix - window_start(air, time)) / air.size


@kernel
def fit_terms(
    rows: np.ndarray, whole: float, shapes: np.ndarray, gains: Written[np.ndarray]
) -> tuple[int, float]:
    """How many shapes are worth their gains, and the noise power that those leave."""
    antennas, size = len(rows), rows.shape[2]
    left, kept, kept_left = whole, 1, whole
    for term in range(len(shapes)):
        project(rows, shapes[term], gains[term])
        left = max(left - size * inner(gains[term], gains[term]).real, _EXACT * whole)
        cost = (term + 1 - kept) * (_TERM_COST + _UNKNOWN_ORDER / antennas) / size
        if term == 0 or kept_left - left > cost * kept_left:
            kept, kept_left = term + 1, left
        elif term + 1 - kept >= _IDLE_TERMS:
            break
    return kept, kept_left / (antennas * (size - kept))


@kernel
def write_response(
    heard: Heard, copy: int, terms: int, antenna: int, out: Written[np.ndarray]
) -> None:
    """The first N entries of `out` become the copy's bins at that antenna, as fitted."""
    for n in range(0, heard.flat.shape[1], LANES):
        response = heard.gains[copy, 0, antenna] * load(heard.shapes[0], n)
        for term in range(1, terms):
            response += heard.gains[copy, term, antenna] * load(heard.shapes[term], n)
        store(out, n, response * load(heard.patterns[copy], n))


@kernel
def lateness(chirp: Any, heard: Heard) -> tuple[float, float]:
    """Samples by which the copies' centre of power is late, and the nats that moving would gain."""
    slope = weight = 0.0
    for copy in range(chirp.copies):
        level, tilt = heard.gains[copy, 0], heard.gains[copy, 1]
        slope += inner(level, tilt).imag / chirp.noise[copy]
        weight += (inner(level, level).real + inner(tilt, tilt).real) / chirp.noise[copy]
    slope /= weight + TINY
    # The shape rises by 12**0.5 across the band, and a sample's delay by pi.
    return -slope * np.sqrt(12) / np.pi, heard.flat.shape[1] * weight * slope**2


@kernel
def read_turns(air: Air, chirp: Written[Any], heard: Scratch[Heard]) -> bool:
    """Straight after `hear_copies`, take the best flat reading; returns whether it is new."""
    m, delay, turns = len(heard.phasors), heard.delay, heard.delay.turns
    u, turn = best_nearest(heard.flat, chirp.copies, heard.steered)
    if u:
        toggle(chirp.couplings[:m], u)
        for bit in range(m):
            chirp.turns[bit] = chirp.turns[bit] + (u >> bit & 1) * int(turn.imag) & 3
        return True
    for bit in range(m):
        heard.phasors[bit] = quarter_turns(chirp.turns[bit])
    measure_phases(heard.flat, heard.phasors, delay.phases)
    if chirp.shift:
        for bit in range(m):
            delay.phases[bit] += 2 * np.pi * chirp.shift / air.size * (1 << bit)
        fit_delay(delay.phases, chirp.copies, True, chirp.turns, delay.fits)
        chirp.turns[0], chirp.time, chirp.shift = 0, chirp.time + chirp.shift, 0.0
        chirp.is_held = True
        return True
    delta, best, second = fit_delay(delay.phases, chirp.copies, False, turns, delay.fits)
    chirp.margin = (chirp.strengths[0] + chirp.strengths[1]) * (1 - second / best)
    is_new = False
    for bit in range(m):
        is_new |= turns[bit] != chirp.turns[bit]
        chirp.turns[bit] = turns[bit]
    chirp.time += is_new * delta * air.size / (2 * np.pi)
    return is_new
