"""What the engine knows of the format. Kernels only read it.

Bit k here is the index bit of weight 2**k, which is a[m - 1 - k] in the air interface. A chirp is
its `couplings` (bit j of couplings[k] is P's entry for bits j and k) and one phasor for each bit.
A complex row is a float32 array (2, N): real parts, then imaginary parts.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ....compiled.vectors import aligned_zeros
from ....waveform.format import Format
from .profiles import Profiles, new_profiles
from .transforms import Fourier, new_fourier

MAX_M = 12
_MAX_TERMS = 24  # follow paths up to six samples from the middle one
_MANY_FAMILIES = 5  # from this m on, two devices in a slot seldom have the same couplings
_FEW_SLOTS = 16  # among fewer, where a chirp's other copy lies says little about the chirp


class Model(NamedTuple):
    m: int
    copies: int
    synchronous: bool
    has_few_slots: bool
    has_many_families: bool
    spacing: float
    symbol_length: float  # with its prefix, in FFT windows
    fft_size: float
    polynomials: np.ndarray  # (terms, N) orthogonal, each of energy N
    bin_turns: np.ndarray  # row of 2N: exp(-i pi q / fft_size), where entry j is for q = N - 1 - j
    fourier: Fourier
    profiles: Profiles


def new_model(fmt: Format) -> Model:
    size = fmt.subcarriers
    fft_size = size * fmt.oversample
    angle = np.pi * (size - 1 - np.arange(2 * size)) / fft_size
    angle[-1] = np.pi / 2  # padding
    bin_turns = aligned_zeros(2, 2 * size)
    bin_turns[:] = np.cos(angle), -np.sin(angle)
    terms = _MAX_TERMS if size >= 64 else size // 8  # with few subcarriers, more would fit noise
    return Model(
        fmt.m,
        fmt.copies,
        fmt.synchronous,
        fmt.slots < _FEW_SLOTS,
        fmt.m >= _MANY_FAMILIES,
        fmt.spacing,
        1 + fmt.cp / size,
        float(fft_size),
        polynomials(terms, size),
        bin_turns,
        new_fourier(fmt.m),
        new_profiles(size, terms, fmt.cp),
    )


@cache
def polynomials(terms: int, size: int) -> np.ndarray:
    """(terms, size) orthogonal polynomials of rising degree, each of mean square 1."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, size), terms, increasing=True))[0].T
    rows = aligned_zeros(terms, size)
    rows[:] = basis * np.sign(basis[:, -1:]) * math.sqrt(size)
    return rows
