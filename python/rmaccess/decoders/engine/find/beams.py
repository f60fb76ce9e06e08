"""Reducing a slot to the few streams that are worth searching."""

from __future__ import annotations

import numpy as np

from ....compiled.antenna_loops import inner, set_multiple
from ....compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..core.algebra import (
    TINY,
    add_scaled,
    beamform,
    correlate,
    energy,
    project,
    set_scaled,
)

_STARTING_ANTENNAS = 4  # a mix of so few is as good a start as one of all


@inline_kernel
def random_bits(seed: int) -> int:
    """32 fixed pseudo-random bits, so that decoding is repeatable."""
    mixed = (seed * 0x9E3779B1 + 0x7F4A7C15) & 0xFFFFFFFF
    mixed = ((mixed ^ mixed >> 15) * 0x2C1B3C6D) & 0xFFFFFFFF
    return ((mixed ^ mixed >> 13) * 0x297A2D39) & 0xFFFFFFFF


@inline_kernel
def random_gain(seed: int) -> complex:
    """In the unit square."""
    mixed = random_bits(seed)
    return complex((mixed >> 16) - 32767.5, (mixed & 0xFFFF) - 32767.5) * (1 / 32768)


@kernel
def dominant_streams(
    Y: np.ndarray,
    slot_energy: float,
    steps: int,
    seed: int,
    streams: Written[np.ndarray],
    beam: Scratch[np.ndarray],
) -> float:
    """Fill streams (k, 2, N) with orthonormal rows near the slot's k strongest directions.

    Few power `steps` from a random start give another mix of those directions for each seed.
    Returns the power in the first stream's beam.
    """
    size, scale = Y.shape[2], 1 / np.sqrt(slot_energy + TINY)
    strongest, few, last = 0.0, min(len(Y), _STARTING_ANTENNAS), steps * (len(Y) > 1)
    for index in range(len(streams)):
        stream = streams[index]
        first = (seed + index) * few % (len(Y) - few + 1)
        for antenna in range(few):
            beam[antenna] = scale * random_gain((seed * 8 + index) * 64 + antenna)
        for step in range(last + 1):
            if step:
                project(Y, stream, beam)
                set_multiple(beam, scale * scale * size, beam)
            beamform(Y if step else Y[first : first + few], beam, stream)
            for earlier in range(index):
                add_scaled(stream, -correlate(stream, streams[earlier], 0, size), streams[earlier])
            if index or step == last:  # the first stream keeps its size well enough
                heard = energy(stream) + 1e-30
                set_scaled(stream, complex(1 / np.sqrt(heard)), stream)
        strongest = strongest if index else heard / size / (inner(beam, beam).real + TINY)
    return strongest


@kernel
def mix_streams(streams: Written[np.ndarray], seed: int) -> None:
    """Replace the first stream by a random mix of all. Some mixes null an interferer."""
    set_scaled(streams[0], random_gain(~seed * 8), streams[0])
    for index in range(1, len(streams)):
        add_scaled(streams[0], random_gain(~seed * 8 + index), streams[index])
