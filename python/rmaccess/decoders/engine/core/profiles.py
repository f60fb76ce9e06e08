"""The delay profiles that a device's channel may have, from flat to widely spread.

Under each, the response across the band is Gaussian, and a few eigenvectors describe it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ....compiled.vectors import aligned_zeros

SPREADS = (0.0, 0.04, 0.12, 0.35, 0.8, 1.6)  # RMS, in samples; a flat reading fails from about 0.1
# A strong late echo is unlike any decaying profile, and without these a wrong reading fits better.
_ECHO_SPREADS = (2.5, 4.5)
_ECHO_REACH = 2  # of those spreads, to each side
_ECHO_SIZE = 64  # with fewer subcarriers, they would fit nearly anything
_MOST_SHAPES = 18  # of a decaying profile
_CENTRE_ERROR = 0.5  # spreads by which one draw's centre of power misses the profile's
_FAINTEST = 1e-4  # share of the power; weaker eigenvectors matter only where nothing is in doubt
_TERMS_PER_SPREAD = 14  # polynomials for each sample of spread, which reach its faint tail


class Profiles(NamedTuple):
    shapes: np.ndarray  # (all, 2, N) every profile's eigenvectors in turn, each of energy N
    shares: np.ndarray  # (all,) of its profile's power
    edges: np.ndarray  # (profiles + 1,) where each profile's begin
    spreads: np.ndarray  # (profiles,) in samples
    terms: np.ndarray  # (profiles,) polynomials that are worth trying
    decaying: int  # profiles before those of a late echo, the flat one included


@cache
def new_profiles(size: int, most_terms: int) -> Profiles:
    decaying = [spread for spread in SPREADS if spread <= most_terms / 8]
    echoing = _ECHO_SPREADS if size >= _ECHO_SIZE else ()
    most = min(most_terms + 2, _MOST_SHAPES)
    parts = [_eigenvectors(size, *_decaying_paths(spread), most) for spread in decaying]
    parts += [_eigenvectors(size, *_echoing_paths(spread), most_terms + 2) for spread in echoing]
    spreads = np.array([*decaying, *echoing])
    shapes, shares = (np.concatenate(column) for column in zip(*parts, strict=True))
    rows = aligned_zeros(len(shapes), 2, size)
    rows[:, 0], rows[:, 1] = shapes.real, shapes.imag
    edges = np.cumsum([0, *(len(part[1]) for part in parts)])
    terms = np.minimum(np.ceil(_TERMS_PER_SPREAD * spreads + 3 * (spreads > 0)), most_terms)
    terms = np.maximum(terms, 1).astype(np.int64)
    return Profiles(rows, shares, edges, spreads, terms, len(decaying))


def usual_prior(profiles: Profiles) -> np.ndarray:
    """Before a frame has shown otherwise, as many channels are flat as have a decaying profile."""
    weights = np.ones(len(profiles.spreads))
    weights[0] = max(profiles.decaying - 1, 1)
    return weights / weights.sum()


def _decaying_paths(spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The delays and powers of an exponential profile about its centre."""
    from scipy.special import erfc

    places = np.linspace(-3, 9, 97)
    powers = np.exp(-places) * erfc((_CENTRE_ERROR - (places + 1) / _CENTRE_ERROR) / np.sqrt(2))
    return places * max(spread, 1e-5), powers


def _echoing_paths(spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of a bell-shaped one, since the stronger path may be the earlier or the later."""
    places = np.linspace(-_ECHO_REACH, _ECHO_REACH, 97)
    return places * spread, np.exp(-(places**2) / 2)


def _eigenvectors(
    size: int, delays: np.ndarray, powers: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """With their shares of the power. A flat profile has two, for gain and delay."""
    band = (np.arange(size) - size / 2) / size
    paths = np.exp(-2j * np.pi * np.outer(delays, band))
    _, values, shapes = np.linalg.svd(np.sqrt(powers)[:, None] * paths, full_matrices=False)
    shares = values**2 / np.sum(values**2)
    count = min(max(np.count_nonzero(shares > _FAINTEST), 2), most)
    return shapes[:count] * np.sqrt(size), shares[:count]
