"""The beam that hears a known device best, by nulling what else is in its slot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.antenna_loops import inner, set_multiple, set_sum
from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import aligned_zeros
from ..core.algebra import TINY, beamform, normalise, project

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
    set_multiple(beam, 0.0 if steps else scale, target)
    if not steps:
        return
    set_multiple(remainder, scale, target)
    set_multiple(direction, scale, target)
    size = 1.0
    for _ in range(steps):
        beamform(Y, direction, scratch.heard)
        project(Y, scratch.heard, product)
        set_sum(product, 1.0, product, loading, direction)
        stride = size / (inner(direction, product).real + TINY)
        set_sum(beam, 1.0, beam, stride, direction)
        set_sum(remainder, 1.0, remainder, -stride, product)
        previous, size = size, inner(remainder, remainder).real
        if size < _CONVERGED:
            break
        set_sum(direction, 1.0, remainder, size / previous, direction)
    normalise(beam)
