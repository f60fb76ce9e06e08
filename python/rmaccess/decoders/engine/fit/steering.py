"""The beam that hears a known device best, by nulling what else is in its slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import aligned_zeros
from ..core.algebra import TINY, beamform, inner, normalise, project

_CONVERGED = 1e-3  # squared error left, of a unit target; the covariance is far less exact


class SteeringScratch(NamedTuple):
    remainder: np.ndarray  # each (antennas,)
    direction: np.ndarray
    product: np.ndarray
    heard: np.ndarray  # row


def new_steering_scratch(antennas: int, size: int) -> SteeringScratch:
    remainder, direction, product = np.zeros((3, antennas), complex)
    return SteeringScratch(remainder, direction, product, aligned_zeros(2, size))


@kernel
def steer(
    Y: np.ndarray,
    target: np.ndarray,
    loading: float,
    steps: int,
    beam: Written[np.ndarray],
    scratch: Scratch[SteeringScratch],
) -> None:
    """beam = (R + loading I)^-1 target at unit length, where R is the covariance of Y.

    A few conjugate-gradient `steps` keep the cost linear in the antennas; 0 gives the target.
    """
    remainder, direction, product = scratch.remainder, scratch.direction, scratch.product
    scale = 1 / np.sqrt(inner(target, target).real + TINY)
    for antenna in range(len(Y)):
        remainder[antenna] = direction[antenna] = scale * target[antenna]
        beam[antenna] = 0 if steps else direction[antenna]
    size = 1.0
    for _ in range(steps):
        beamform(Y, direction, scratch.heard)
        project(Y, scratch.heard, product)
        for antenna in range(len(Y)):
            product[antenna] += loading * direction[antenna]
        stride = size / (inner(direction, product).real + TINY)
        for antenna in range(len(Y)):
            beam[antenna] += stride * direction[antenna]
            remainder[antenna] -= stride * product[antenna]
        previous, size = size, inner(remainder, remainder).real
        if size < _CONVERGED:
            break
        for antenna in range(len(Y)):
            direction[antenna] = remainder[antenna] + size / previous * direction[antenna]
    if steps:
        normalise(beam)
