"""The delay profiles that a device's channel may have, from flat to widely spread.

Under each, the response across the band is Gaussian, and a few eigenvectors describe it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ....compiled.vectors import aligned_zeros

SPREADS = (0.0, 0.04, 0.12, 0.35, 0.8, 1.6)  # RMS, in samples; a flat reading fails from about 0.1
_CENTRE_ERROR = 0.5  # spreads by which one draw's centre of power misses the profile's
_FAINTEST = 1e-4  # share of the power; weaker eigenvectors matter only where nothing is in doubt
_TERMS_PER_SPREAD = 14  # polynomials for each sample of spread, which reach its faint tail


class Profiles(NamedTuple):
    shapes: np.ndarray  # (all, 2, N) every profile's eigenvectors in turn, each of energy N
    shares: np.ndarray  # (all,) of its profile's power
    edges: np.ndarray  # (profiles + 1,) where each profile's begin
    spreads: np.ndarray  # (profiles,) in samples
    terms: np.ndarray  # (profiles,) polynomials that are worth trying


@cache
def new_profiles(size: int, most_terms: int) -> Profiles:
    spreads = np.array(SPREADS)
    spreads = spreads[spreads <= most_terms / 8]
    parts = [_eigenvectors(size, spread, most_terms + 2) for spread in spreads]
    shapes, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
    rows = aligned_zeros(len(shapes), 2, size)
    rows[:, 0], rows[:, 1] = shapes.real, shapes.imag
    edges = np.cumsum([0, *(len(part[1]) for part in parts)])
    terms = np.minimum(np.ceil(_TERMS_PER_SPREAD * spreads + 3 * (spreads > 0)), most_terms)
    return Profiles(rows, shares, edges, spreads, np.maximum(terms, 1).astype(np.int64))


def usual_prior(profiles: Profiles) -> np.ndarray:
    """Before a frame has shown otherwise, half of all channels are flat."""
    others = len(profiles.spreads) - 1
    return np.array([others or 1] + [1] * others) / (2 * others or 1)


def _eigenvectors(size: int, spread: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Of an exponential profile about its centre. A flat one has two, for gain and delay."""
    from scipy.special import erfc

    places = np.linspace(-3, 9, 97)
    powers = np.exp(-places) * erfc((_CENTRE_ERROR - (places + 1) / _CENTRE_ERROR) / np.sqrt(2))
    band = (np.arange(size) - size / 2) / size
    paths = np.exp(-2j * np.pi * np.outer(places * max(spread, 1e-5), band))
    _, values, shapes = np.linalg.svd(np.sqrt(powers)[:, None] * paths, full_matrices=False)
    shares = values**2 / np.sum(values**2)
    count = min(max(np.count_nonzero(shares > _FAINTEST), 2), most)
    return shapes[:count] * np.sqrt(size), shares[:count]
