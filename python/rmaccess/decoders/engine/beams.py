"""Beamforming: the streams to search, and the beam that hears a known device best."""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import inline_kernel, kernel
from .algebra import TINY, add_scaled, beamform, correlate, energy, inner, project, set_scaled
from .state import BEAM, DIRECTION, PRODUCT, REMAINDER, TEMPORARY, State


@inline_kernel
def random_gain(seed: int) -> complex:
    """A fixed pseudo-random number in the unit square, so that decoding is repeatable."""
    mixed = (seed * 0x9E3779B1 + 0x7F4A7C15) & 0xFFFFFFFF
    mixed = ((mixed ^ mixed >> 15) * 0x2C1B3C6D) & 0xFFFFFFFF
    mixed = ((mixed ^ mixed >> 13) * 0x297A2D39) & 0xFFFFFFFF
    return complex((mixed >> 16) - 32767.5, (mixed & 0xFFFF) - 32767.5) * (1 / 32768)


@kernel
def dominant_streams(state: State, slot: int, steps: int, seed: int, streams: np.ndarray) -> float:
    """Fill streams (k, 2, N) with orthonormal rows near the slot's k strongest directions.

    Few power `steps` from a random start give another mix of those directions for each seed.
    Returns the power in the first stream's beam.
    """
    Y, beam = state.residual[slot], state.vectors[BEAM]
    size, scale = Y.shape[2], 1 / np.sqrt(state.slots[slot].energy + TINY)
    strongest = 0.0
    for index in range(len(streams)):
        stream = streams[index]
        for antenna in range(len(Y)):
            beam[antenna] = scale * random_gain((seed * 8 + index) * 64 + antenna)
        for step in range(steps + 1 if len(Y) > 1 else 1):
            if step:
                project(Y, stream, beam)
                for antenna in range(len(Y)):
                    beam[antenna] *= scale * scale * size
            beamform(Y, beam, stream)
            for earlier in range(index):
                add_scaled(stream, -correlate(stream, streams[earlier], 0, size), streams[earlier])
            heard = energy(stream) + 1e-30
            set_scaled(stream, complex(1 / np.sqrt(heard)), stream)
        strongest = strongest if index else heard / size / (inner(beam, beam).real + TINY)
    return strongest


@kernel
def mix_streams(streams: np.ndarray, seed: int) -> None:
    """Replace the first stream by a random mix of all. Some mixes null an interferer."""
    set_scaled(streams[0], random_gain(~seed * 8), streams[0])
    for index in range(1, len(streams)):
        add_scaled(streams[0], random_gain(~seed * 8 + index), streams[index])


@kernel
def steer(state: State, slot: int, target: np.ndarray, loading: float, steps: int) -> None:
    """Set the BEAM vector to (R + loading I)^-1 target, where R is the residual's covariance.

    A few conjugate-gradient `steps` keep the cost linear in the antennas; 0 gives the target.
    """
    Y, vectors = state.residual[slot], state.vectors
    beam, remainder, direction = vectors[BEAM], vectors[REMAINDER], vectors[DIRECTION]
    product, heard = vectors[PRODUCT], state.rows[TEMPORARY]
    scale = 1 / np.sqrt(inner(target, target).real + TINY)
    for antenna in range(len(Y)):
        remainder[antenna] = direction[antenna] = scale * target[antenna]
        beam[antenna] = 0 if steps else direction[antenna]
    size = 1.0
    for _ in range(steps):
        beamform(Y, direction, heard)
        project(Y, heard, product)
        for antenna in range(len(Y)):
            product[antenna] += loading * direction[antenna]
        stride = size / (inner(direction, product).real + TINY)
        for antenna in range(len(Y)):
            beam[antenna] += stride * direction[antenna]
            remainder[antenna] -= stride * product[antenna]
        previous, size = size, inner(remainder, remainder).real
        if size < 1e-3:
            break
        for antenna in range(len(Y)):
            direction[antenna] = remainder[antenna] + size / previous * direction[antenna]
    if steps:
        scale = 1 / np.sqrt(inner(beam, beam).real + TINY)
        for antenna in range(len(Y)):
            beam[antenna] *= scale
