"""The blind search of one window, at every frequency, and the search for a chirp's other copy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.instructions import bit_count
from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import LANES, aligned_zeros, conj, load, store
from ....waveform.chirp_rows import write_chirp
from ..core.algebra import TINY, add_scaled, beamform, correlate, energy, set_scaled, squared
from ..core.chirps import other_slot, set_check_bit
from ..core.model import Model
from ..find.beams import dominant_streams
from ..find.guided import climb_to_nearest
from ..find.search import Paths, greedy_search, list_search, new_paths, read_path
from ..fit.delay import fit_delay, measure_phases
from ..fit.steering import SteeringScratch, new_steering_scratch, steer
from .air import Air, cut_window, has_room, to_bins, tune, window_level
from .cancelling import Fitting
from .hearing import STEERING_STEPS, write_response

WIDEST = 64
_POWER_STEPS = 3  # towards the strongest beam; later tries take fewer, and so other mixes
_LOADING = 0.05  # of a window's level: a beam that is a little off must not null its own device


class Finding(NamedTuple):
    paths: Paths
    bins: np.ndarray  # row of L, with the band in its middle
    best: np.ndarray  # rows of N
    reference: np.ndarray
    rows: np.ndarray  # (2, 2, N)
    couplings: np.ndarray  # (2, m) of a path, and of the best
    phasors: np.ndarray
    beam: np.ndarray  # (antennas,)
    steering: SteeringScratch


def new_finding(model: Model, antennas: int) -> Finding:
    size = 1 << model.m
    best, reference = aligned_zeros(2, 2, size)
    return Finding(
        new_paths(model.m, WIDEST), aligned_zeros(2, 2 * size), best, reference,
        aligned_zeros(2, 2, size), np.zeros((2, model.m), np.int64),
        np.zeros((2, model.m), complex), np.zeros(antennas, complex),
        new_steering_scratch(antennas, 2 * size),
    )  # fmt: skip


@kernel
def search_window(
    air: Air,
    cell: int,
    reach: float,
    tries: int,
    width: int,
    finding: Written[Finding],
    fitting: Scratch[Fitting],
) -> tuple[float, float]:
    """The share of the band's energy that the best chirp within `reach` holds, and its frequency.

    The guesses are half a spacing apart. Each further try moves them, and has another beam.
    """
    window, paths, size = fitting.window, finding.paths, air.size // 2
    seed = cell * 7 + tries * 3
    cut_window(air, cell * air.hop, window.samples)
    whole = window_level(air, cell) * air.size * len(air.rows)
    steps = _POWER_STEPS if tries < 2 else 0
    dominant_streams(window.samples, whole, steps, seed, window.stream, finding.beam)
    best = frequency = 0.0
    for half in range(2):
        fraction = half / 2 + ((cell + tries) & 1) / 4
        tune(air, fraction - size // 2, window)
        to_bins(air, window.stream[0], 0, finding.bins, window)
        for shift in range(-int(reach + 0.25 + fraction), int(np.floor(reach + 1.25 - fraction))):
            stream = paths.streams[0]
            for n in range(0, size, LANES):
                store(stream, n, load(finding.bins, size // 2 + shift + n))
            share = search_stream(seed % len(paths.orders), width, best, finding)
            if share > best:
                best, frequency = share, shift + fraction
    return best, frequency


@kernel
def search_stream(order_set: int, width: int, to_beat: float, finding: Written[Finding]) -> float:
    """The share of the first stream that its best chirp holds, which is kept if it beats that."""
    paths, stream, size = finding.paths, finding.paths.streams[0], finding.best.shape[1]
    set_scaled(stream, complex(1 / np.sqrt(energy(stream) + TINY)), stream)
    if width > 1:
        list_search(paths, 1, order_set, width, 1, False)
    else:
        greedy_search(paths, order_set, False)
    read_path(paths, order_set, 0, finding.couplings[0], finding.phasors[0])
    write_chirp(finding.couplings[0], finding.phasors[0], 1 + 0j, finding.rows[0])
    share = squared(correlate(stream, finding.rows[0], 0, size)) / size
    if share > to_beat:
        set_scaled(finding.best, 1 + 0j, stream)
        for bit in range(finding.couplings.shape[1]):
            finding.couplings[1, bit] = finding.couplings[0, bit]
            finding.phasors[1, bit] = finding.phasors[0, bit]
    return share


@kernel
def read_best(
    is_timed: bool, chirp: Written[Any], finding: Scratch[Finding], fitting: Scratch[Fitting]
) -> float:
    """Give the chirp the couplings and turns that the search kept; returns its delay in radians."""
    couplings, phasors, flat = finding.couplings[1], finding.phasors[1], finding.rows[0]
    delay = fitting.heard.delay
    climb_to_nearest(finding.best, couplings, phasors, finding.rows)
    write_chirp(couplings, phasors, 1 + 0j, flat)
    for n in range(0, flat.shape[1], LANES):
        store(flat, n, load(finding.best, n) * conj(load(flat, n)))
    measure_phases(flat, phasors, delay.phases)
    for bit in range(len(couplings)):
        chirp.couplings[bit] = couplings[bit]
    delta = fit_delay(delay.phases, 1, is_timed, chirp.turns, delay.fits)[0]
    chirp.turns[0] = 0
    return delta


@kernel
def write_reference(chirp: Any, copy: int, finding: Written[Finding], fitting: Fitting) -> None:
    """The bins of the copy that was last heard, as fitted, in the beam of its gains."""
    heard = fitting.heard
    set_scaled(finding.reference, 0j, heard.patterns[0])
    for antenna in range(len(finding.beam)):
        write_response(heard, copy, chirp.terms[copy], antenna, finding.rows[0])
        add_scaled(finding.reference, heard.gains[copy, 0, antenna].conjugate(), finding.rows[0])
    scale = np.sqrt(finding.reference.shape[1] / (energy(finding.reference) + TINY))
    set_scaled(finding.reference, complex(scale), finding.reference)


@kernel
def listen_at(
    air: Air,
    first: int,
    gains: np.ndarray,
    out: Written[np.ndarray],
    finding: Scratch[Finding],
    fitting: Scratch[Fitting],
) -> None:
    """The bins of a window, in the beam that best hears those gains, over the reference's."""
    window, antennas = fitting.window, len(air.rows)
    if antennas == 1:
        to_bins(air, air.rows[0], first, out, window)
    else:
        cut_window(air, first, window.samples)
        loading = _LOADING * window_level(air, first // air.hop) + TINY
        steps = min(STEERING_STEPS, antennas)
        steer(window.samples, gains, loading, steps, finding.beam, finding.steering)
        beamform(window.samples, finding.beam, window.stream[0])
        to_bins(air, window.stream[0], 0, out, window)
    for n in range(0, out.shape[1], LANES):
        store(out, n, load(out, n) * conj(load(finding.reference, n)))


@kernel
def find_other_copy(
    air: Air,
    slots: int,
    first: int,
    least: float,
    chirp: Written[Any],
    finding: Scratch[Finding],
    fitting: Scratch[Fitting],
) -> bool:
    """For a chirp that was just heard in the window at `first`.

    Each bit of the slots' xor moves the other copy one way or the other.
    least: the nats by which it must stand out of the places tried.
    """
    m, row, size = finding.couplings.shape[1], finding.rows[1], air.size // 2
    apart, ones = other_slot(chirp.couplings[:m], 0, slots), fitting.heard.shapes[0]
    write_reference(chirp, 0, finding, fitting)
    tune(air, chirp.cfo, fitting.window)
    best, offset, is_primary, back = 0.0, 0, True, apart
    while True:
        symbols = apart - 2 * back
        if has_room(air, chirp.time + symbols * air.symbol):
            listen_at(
                air, first + symbols * air.symbol, fitting.heard.gains[0, 0], row, finding, fitting
            )
            set_check_bit(ones, finding.rows[0])
            ahead = correlate(row, finding.rows[0], 0, size)
            behind = (1 + 1j) * correlate(row, ones, 0, size) - 1j * ahead
            share = max(squared(ahead), squared(behind)) / (size * energy(row) + TINY)
            if share > best:
                best, offset, is_primary = share, symbols, squared(ahead) > squared(behind)
        if not back:
            break
        back = back - 1 & apart
    if -(size - 1) * np.log(1 - min(best, 0.999)) < least + (1 + bit_count(apart)) * np.log(2):
        return False
    chirp.copies, chirp.offset = 2, offset
    if not is_primary:
        chirp.time, chirp.offset = chirp.time + offset * air.symbol, -offset
        chirp.turns[m - 1] = chirp.turns[m - 1] - 1 & 3
    return True
