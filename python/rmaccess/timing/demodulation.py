"""`demodulate` for a stream. It is compiled, since SciPy's took a sixth of a receiver's time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..compiled.cache import machine_code
from ..compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..compiled.vectors import (
    LANES,
    aligned_zeros,
    lane_numbers,
    load,
    load_pairs,
    shuffle,
    store,
    store_pairs,
    walsh,
)
from ..waveform.format import Format
from ..waveform.ofdm import demodulate


class _Plan(NamedTuple):
    sources: np.ndarray  # (size,) the sample of a symbol that each entry starts as
    twiddles: np.ndarray  # row: entry span + j is for pair j of the stage with that span
    lane_twiddles: np.ndarray  # row of 3 * 8, for the stages within a vector
    partners: np.ndarray  # (3 * 8,) each lane's in those stages


def demodulate_run(fmt: Format, samples: np.ndarray) -> np.ndarray:
    """Whole symbols of complex64 (antennas, n) -> (antennas, symbols, N).

    In memory each symbol's antennas lie together, as the blocks and the engine want them.
    """
    size = fmt.subcarriers * fmt.oversample
    if size.bit_count() > 1 or fmt.subcarriers == LANES or samples.dtype != np.complex64:
        return demodulate(fmt, samples)
    count = samples.shape[1] // fmt.symbol_samples
    out = np.empty((count, len(samples), fmt.subcarriers), np.complex64)
    scratch = np.empty((len(samples), size), np.complex64), np.empty((2, size), np.float32)
    prepare()(samples, _plan(size, fmt.cp * fmt.oversample), out, *scratch)
    return out.swapaxes(0, 1)


@cache
def prepare() -> Callable[..., None]:
    samples = np.zeros((2, 4), np.complex64)
    examples = samples[:, ::2], _plan(8, 0), samples[None], samples, aligned_zeros(2, 8)
    return machine_code(transform_symbols, *examples)


@cache
def _plan(size: int, prefix: int) -> _Plan:
    n, bits = np.arange(size), np.arange(size.bit_length() - 1)
    lanes, lane_spans = np.tile(np.arange(LANES), 3), np.repeat([1, 2, 4], LANES)
    spans = 2 ** np.log2(n | 1).astype(int)
    turns = (n - spans) / spans, (lanes & lane_spans > 0) * (lanes % lane_spans) / lane_spans
    rows = [np.array([np.cos(np.pi * t), -np.sin(np.pi * t)], np.float32) for t in turns]
    reversal = (n[:, None] >> bits & 1) @ (1 << bits[::-1])
    return _Plan(
        (prefix + reversal).astype(np.uint32),
        rows[0],
        rows[1],
        (lanes ^ lane_spans).astype(np.int32),
    )


@kernel
def transform_symbols(
    samples: np.ndarray,
    plan: _Plan,
    out: Written[np.ndarray],
    reordered: Scratch[np.ndarray],
    row: Scratch[np.ndarray],
) -> None:
    count, antennas, kept = out.shape
    size, length = row.shape[1], samples.shape[1] // max(count, 1)
    for symbol in range(count):
        for antenna in range(antennas):
            source, target = samples[antenna, symbol * length :], reordered[antenna]
            for n in range(size):
                target[n] = source[plan.sources[n]]
        for antenna in range(antennas):
            butterflies(reordered[antenna], np.sqrt(kept) / size, plan, row)
            for n in range(0, kept, LANES):
                store_pairs(out[symbol, antenna], n, load(row, (n - kept // 2) & (size - 1)))


@inline_kernel
def butterflies(reordered: np.ndarray, scale: float, plan: _Plan, out: Written[np.ndarray]) -> None:
    """The FFT of a sequence that is given with the bits of its index reversed."""
    size, span = out.shape[1], LANES
    for n in range(0, size, LANES):
        value = load_pairs(reordered, n) * scale
        for stage in range(3):
            value = value * load(plan.lane_twiddles, LANES * stage) if stage else value
            partner = shuffle(value, load(plan.partners, LANES * stage))
            value = partner + value * walsh(lane_numbers(), 1 << stage)
        store(out, n, value)
    while span < size:
        for step in range(0, size // 2, LANES):
            at = step + (step & -span)
            a, b = (
                load(out, at),
                load(out, at + span) * load(plan.twiddles, span + (step & span - 1)),
            )
            store(out, at, a + b)
            store(out, at + span, a - b)
        span *= 2
