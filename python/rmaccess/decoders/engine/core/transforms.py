"""Fast transforms of complex rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import (
    LANES,
    aligned_zeros,
    conj,
    gather,
    lane_numbers,
    load,
    shuffle,
    store,
    walsh,
)


class Fourier(NamedTuple):
    twiddles: np.ndarray  # row: entry span + j is for pair j of the stage with that span
    lane_twiddles: np.ndarray  # row of 3 * 8, for the stages within a vector
    partners: np.ndarray  # (3 * 8,) each lane's in those stages
    reversal: np.ndarray  # (N,) each index with its bits reversed


def new_fourier(m: int) -> Fourier:
    n, lanes = np.arange(1 << m), np.tile(np.arange(LANES), 3)
    spans, lane_spans = 2 ** np.log2(n | 1).astype(int), np.repeat([4, 2, 1], LANES)
    turns = (n - spans) / spans, (lanes & lane_spans > 0) * (lanes % lane_spans) / lane_spans
    tables = [aligned_zeros(2, len(part)) for part in turns]
    for table, part in zip(tables, turns, strict=True):
        table[:] = np.cos(np.pi * part), -np.sin(np.pi * part)
    reversal = (n[:, None] >> np.arange(m) & 1) @ (1 << np.arange(m)[::-1])
    return Fourier(
        tables[0], tables[1], (lanes ^ lane_spans).astype(np.int32), reversal.astype(np.int32)
    )


@kernel
def scrambled_dual(fourier: Fourier, row: np.ndarray, out: Written[np.ndarray]) -> None:
    """`dual`, with the bits of its index reversed."""
    size = row.shape[1]
    scale, span = 1 / np.sqrt(size), size // 2
    for n in range(0, size, LANES):
        store(out, n, conj(load(row, n)) * scale)
    while span >= LANES:
        for step in range(0, size // 2, LANES):
            at = step + (step & -span)
            a, b = load(out, at), load(out, at + span)
            store(out, at, a + b)
            store(out, at + span, (a - b) * load(fourier.twiddles, span + (step & (span - 1))))
        span //= 2
    for n in range(0, size, LANES):
        value = load(out, n)
        for stage in range(3):
            partner = shuffle(value, load(fourier.partners, LANES * stage))
            value = partner + value * walsh(lane_numbers(), 4 >> stage)
            value *= load(fourier.lane_twiddles, LANES * stage)
        store(out, n, value)


@kernel
def dual(
    fourier: Fourier, row: np.ndarray, out: Written[np.ndarray], spare: Scratch[np.ndarray]
) -> None:
    """The unitary FFT of conj(row). It takes subcarriers to samples, and samples back."""
    scrambled_dual(fourier, row, spare)
    for n in range(0, row.shape[1], LANES):
        store(out, n, gather(spare, 0, load(fourier.reversal, n)))


@kernel
def walsh_hadamard(row: Written[np.ndarray], size: int, span: int) -> None:
    """Transform, in place, `span` interleaved sequences that fill row[:, :size]."""
    while 4 * span <= size:
        for step in range(0, size // 4, LANES):
            at = step + 3 * (step & -span)
            a, b = load(row, at), load(row, at + span)
            c, d = load(row, at + 2 * span), load(row, at + 3 * span)
            a, b, c, d = a + b, a - b, c + d, c - d
            store(row, at, a + c)
            store(row, at + span, b + d)
            store(row, at + 2 * span, a - c)
            store(row, at + 3 * span, b - d)
        span *= 4
    if span < size:
        for at in range(0, span, LANES):
            a, b = load(row, at), load(row, at + span)
            store(row, at, a + b)
            store(row, at + span, a - b)
