"""How likely a reading is, whatever the channel's delay profile.

A delay of about one sample resembles a change of b and P's diagonal, so an echo can make a wrong
reading the best flat fit. De-chirped by the wrong one, though, the response has steps, and no
channel has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import LANES, aligned_zeros, load, splat, store, total
from ....waveform.chirp_rows import write_chirp
from ..core.algebra import (
    TINY,
    add_scaled,
    angle_of,
    energy,
    phasor,
    project,
    quarter_turns,
    set_scaled,
    squared,
)
from ..core.chirps import write_tone
from ..core.profiles import Profiles

_BLOCKS = 8  # across the band, whose turn from each to the next gives the centre of power
_DELAY_SLACK = 2.0  # noise powers that the error in that centre adds along the second eigenvector
_DELAY_RESOLUTION = 0.15  # squared samples, at a strength of 1
_UNLIKELY = -1e30  # the score of a profile that was not tried
_ROOM = 1.5  # deviations of the noise's energy; a flat fit that leaves less leaves no late echo
_PLENTY = 3000  # strength at which further antennas would only cost time
_RESOLVED = 1e-6  # share of the energy that single precision can tell from none


class Response(NamedTuple):
    """A device's channel at each antenna: its copies de-chirped and summed, in noise of power 1."""

    rows: np.ndarray  # (antennas, 2, N)
    antennas: np.ndarray  # (1,) how many of those rows count
    energy: np.ndarray  # (1,)
    weights: np.ndarray  # (shapes,) each one's signal over its signal and noise
    costs: np.ndarray  # (profiles,) minus the log of its prior and of its share of the evidence


class LikelihoodScratch(NamedTuple):
    turning: np.ndarray  # rows
    ramp: np.ndarray
    turned: np.ndarray  # (antennas, 2, N)
    phasors: np.ndarray  # (m,)
    no_couplings: np.ndarray  # (m,)
    along: np.ndarray  # (antennas, shapes)
    scores: np.ndarray  # (profiles,)


def new_response(profiles: Profiles, antennas: int) -> Response:
    shapes, _, size = profiles.shapes.shape
    rows = aligned_zeros(antennas, 2, size)
    return Response(
        rows, np.zeros(1, np.int64), np.zeros(1), np.zeros(shapes), np.zeros(len(profiles.spreads))
    )


def new_likelihood_scratch(m: int, profiles: Profiles, antennas: int) -> LikelihoodScratch:
    turning, ramp = aligned_zeros(2, 2, 1 << m)
    return LikelihoodScratch(
        turning,
        ramp,
        aligned_zeros(antennas, 2, 1 << m),
        np.zeros(m, complex),
        np.zeros(m, np.int64),
        np.zeros((antennas, len(profiles.shapes)), complex),
        np.zeros(len(profiles.spreads)),
    )


@kernel
def weigh_profiles(profiles: Profiles, prior: np.ndarray, response: Written[Response]) -> None:
    """Fill in all that follows from the response's rows, and is the same for every reading."""
    antennas, size, response.energy[0] = 0, response.rows.shape[2], 0.0
    while antennas < len(response.rows) and (
        antennas < 2 or response.energy[0] - antennas * size < _PLENTY
    ):
        response.energy[0] += energy(response.rows[antennas])
        antennas += 1
    response.antennas[0] = antennas
    snr = max(response.energy[0] / antennas - size, 1.0)
    for profile in range(len(prior)):
        first, determinant = profiles.edges[profile], 1.0
        for shape in range(first, profiles.edges[profile + 1]):
            signal = snr * profiles.shares[shape] + _DELAY_SLACK / antennas * (shape == first + 1)
            response.weights[shape] = signal / (1 + signal)
            determinant *= 1 + signal
        # A wider profile fits over a wider range of delays.
        width = np.sqrt(profiles.spreads[profile] ** 2 + _DELAY_RESOLUTION / snr)
        response.costs[profile] = antennas * np.log(determinant) - np.log(prior[profile] * width)


@kernel
def score_reading(
    profiles: Profiles,
    response: Response,
    turns: int,
    delta: float,
    scratch: Written[LikelihoodScratch],
) -> tuple[float, float]:
    """The log-likelihood of the reading that is `turns` and about `delta` from the response's.

    Also returns that difference in delay, exactly. Leaves each profile's part in `scratch.scores`.
    """
    antennas, size = response.antennas[0], response.rows.shape[2]
    delta += turn_response(response.rows[:antennas], turns, delta, scratch)
    scratch.scores[:] = _UNLIKELY
    count, noise = len(scratch.scores), antennas * size
    best, left_by_flat = score_profiles(profiles, response, 0, profiles.decaying, scratch)
    if profiles.decaying < count and left_by_flat > noise + _ROOM * np.sqrt(noise):
        best = max(best, score_profiles(profiles, response, profiles.decaying, count, scratch)[0])
    summed = 0.0
    for score in scratch.scores:
        summed += np.exp(max(score - best, -50.0))
    return best + np.log(summed), delta


@kernel
def score_profiles(
    profiles: Profiles,
    response: Response,
    first: int,
    end: int,
    scratch: Written[LikelihoodScratch],
) -> tuple[float, float]:
    """Set those profiles' scores. Returns the best, and the energy that the first one leaves."""
    antennas, size = response.antennas[0], response.rows.shape[2]
    low, high = profiles.edges[first], profiles.edges[end]
    for antenna in range(antennas):
        project(
            profiles.shapes[low:high], scratch.turned[antenna], scratch.along[antenna, low:high]
        )
    best, left = _UNLIKELY, 1.0
    for profile in range(end - 1, first - 1, -1):
        explained = 0.0
        for shape in range(profiles.edges[profile], profiles.edges[profile + 1]):
            for antenna in range(antennas):
                explained += response.weights[shape] * squared(scratch.along[antenna, shape])
        # The noise is taken from what is left, so that what no profile explains counts as noise.
        left = max(1 - size * explained / (response.energy[0] + TINY), _RESOLVED)
        scratch.scores[profile] = -antennas * size * np.log(left) - response.costs[profile]
        best = max(best, scratch.scores[profile])
    return best, left * response.energy[0]


@kernel
def turn_response(
    rows: np.ndarray, turns: int, delta: float, scratch: Written[LikelihoodScratch]
) -> float:
    """Set `turned` to the rows as that reading has them, moved to their centre of power.

    Returns the delay that this added.
    """
    ramp, size = phasor(delta), rows.shape[2]
    for bit in range(len(scratch.phasors)):
        scratch.phasors[bit] = ramp * quarter_turns(-(turns >> 2 * bit))
        ramp *= ramp
    write_chirp(scratch.no_couplings, scratch.phasors, 1 + 0j, scratch.turning)
    for antenna in range(len(rows)):
        for n in range(0, size, LANES):
            store(scratch.turned[antenna], n, load(rows[antenna], n) * load(scratch.turning, n))
    centre = centre_of_power(scratch.turned[: len(rows)])
    write_tone(centre, scratch.ramp)
    for antenna in range(len(rows)):
        row = scratch.turned[antenna]
        for n in range(0, size, LANES):
            store(row, n, load(row, n) * load(scratch.ramp, n))
    return centre


@inline_kernel
def centre_of_power(rows: np.ndarray) -> float:
    """The rows' mean delay, in radians per subcarrier."""
    size, turn = rows.shape[2], 0j
    block = max(size // _BLOCKS, LANES)
    for antenna in range(len(rows)):
        previous = 0j
        for first in range(0, size, block):
            summed = splat(0j)
            for n in range(first, first + block, LANES):
                summed += load(rows[antenna], n)
            here = complex(total(summed))
            turn, previous = turn + previous * here.conjugate(), here
    return angle_of(turn) / block


@kernel
def delay_spread(
    profiles: Profiles, response: Response, profile: int, scratch: Written[LikelihoodScratch]
) -> float:
    """In samples: that of the response which `score_reading` last saw, smoothed by the profile."""
    row, size = scratch.turning, scratch.turning.shape[1]
    whole = steps = 0.0
    drift = 0j
    for antenna in range(response.antennas[0]):
        set_scaled(row, 0j, row)
        for shape in range(profiles.edges[profile], profiles.edges[profile + 1]):
            gain = response.weights[shape] * scratch.along[antenna, shape].conjugate()
            add_scaled(row, gain, profiles.shapes[shape])
        for n in range(size - 1):
            here, after = complex(row[0, n], row[1, n]), complex(row[0, n + 1], row[1, n + 1])
            whole, steps = whole + squared(here), steps + squared(after - here)
            drift += (after - here) * here.conjugate()
    variance = (steps - drift.imag**2 / (whole + TINY)) / (whole + TINY)
    return np.sqrt(max(variance, 0.0)) * size / (2 * np.pi)
