"""A slot's shift table, from which any chirp's energy is a sum of N entries.

For streams z, entry [u, v] is the real plus the imaginary part of the sum over the streams and
over a of z[a ^ u] conj(z[a]) (-1)**(a.v). A chirp i**q(a) adds +-N to entry [u, Pu] of every row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Written, kernel
from ....compiled.vectors import (
    LANES,
    aligned_zeros,
    conj,
    lane_numbers,
    load,
    multiply_add,
    real_part,
    shuffle,
    splat,
    store,
    walsh,
)
from ..core.algebra import phasor
from ..core.transforms import walsh_hadamard
from .beams import random_bits

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken


class ShiftTable(NamedTuple):
    entries: np.ndarray  # (N * N,) row by row
    basis: np.ndarray  # (m,) what each index bit becomes in the table's index
    delta: np.ndarray  # (1,) the delay that has been taken out
    streams: np.ndarray  # (antennas, 2, N) the slot, without that delay and in the table's order
    places: np.ndarray  # (N,)
    swaps: np.ndarray  # (8 * 8,) lane ^ k for each k


def new_shift_table(m: int, antennas: int) -> ShiftTable:
    size, lanes = 1 << m, np.arange(LANES, dtype=np.int32)
    return ShiftTable(
        aligned_zeros(size * size),
        np.zeros(m, np.int64),
        np.zeros(1),
        aligned_zeros(antennas, 2, size + 16),  # the 16 spreads the rows over cache sets
        np.zeros(size, np.int64),
        (lanes[:, None] ^ lanes).ravel(),
    )


@kernel
def choose_view(attempt: int, synchronous: bool, table: Written[ShiftTable]) -> None:
    """Another basis and delay for each attempt, so that each search meets other noise first.

    Any delay is near enough to a few tried ones, since the chirp's own turns take up most of it.
    What is left grows in sums of bits, so with delays the basis only reorders them.
    """
    basis, m = table.basis, len(table.basis)
    for bit in range(m):
        other = random_bits(attempt * 64 + bit) * (bit + 1) >> 32
        basis[bit] = basis[other]
        basis[other] = 1 << bit
    for step in range(4 * m if synchronous else 0):
        other = (step + 1 + (random_bits(~attempt * 64 + step) * (m - 1) >> 32)) % m
        basis[step % m] ^= basis[other]
    table.delta[0] = 0.0 if synchronous else np.pi / 2 * (attempt * _GOLDEN % 1)
    for bit in range(m):
        for n in range(1 << bit):
            table.places[n + (1 << bit)] = table.places[n] ^ basis[bit]


@kernel
def fill_table(Y: np.ndarray, scale: float, table: Written[ShiftTable]) -> None:
    """Of the slot Y times `scale`, in the view that has been chosen."""
    streams, swaps, size = table.streams, table.swaps, len(table.places)
    ramp, step = complex(scale), phasor(table.delta[0])
    for n in range(size):
        for antenna in range(len(Y)):
            value = ramp * complex(Y[antenna, 0, n], Y[antenna, 1, n])
            streams[antenna, 0, table.places[n]] = value.real
            streams[antenna, 1, table.places[n]] = value.imag
        ramp *= step
    for shift in range(0, size, 4):  # four at once share their loads
        at = shift % LANES * LANES
        to_a, to_b = load(swaps, at), load(swaps, at + LANES)
        to_c, to_d = load(swaps, at + 2 * LANES), load(swaps, at + 3 * LANES)
        for n in range(0, size, LANES):
            a = b = c = d = splat(0j)
            for antenna in range(len(Y)):
                here = conj(load(streams[antenna], n)) * (1 - 1j)
                there = load(streams[antenna], n ^ shift & -LANES)
                a = multiply_add(shuffle(there, to_a), here, a)
                b = multiply_add(shuffle(there, to_b), here, b)
                c = multiply_add(shuffle(there, to_c), here, c)
                d = multiply_add(shuffle(there, to_d), here, d)
            store(table.entries, shift * size + n, real_part(a))
            store(table.entries, (shift + 1) * size + n, real_part(b))
            store(table.entries, (shift + 2) * size + n, real_part(c))
            store(table.entries, (shift + 3) * size + n, real_part(d))
    for at in range(0, size * size, LANES):
        value = load(table.entries, at)
        for bit in range(3):
            partner = shuffle(value, load(swaps, LANES << bit))
            value = partner + value * walsh(lane_numbers(), 1 << bit)
        store(table.entries, at, value)
    for shift in range(size):
        walsh_hadamard(table.entries[shift * size : (shift + 1) * size], size, LANES)
