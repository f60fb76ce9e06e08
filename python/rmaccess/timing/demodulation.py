"""`demodulate` for a stream. It is compiled, since SciPy's took a sixth of a receiver's time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..compiled.cache import machine_code
from ..compiled.kernels import Scratch, Written, kernel
from ..compiled.vectors import LANES, aligned_zeros, load, store_pairs
from ..sampling.fft import Plan, butterflies, new_plan
from ..waveform.format import Format
from ..waveform.ofdm import demodulate


def demodulate_run(fmt: Format, samples: np.ndarray) -> np.ndarray:
    """Whole symbols of complex64 (antennas, n) -> (antennas, symbols, N).

    In memory each symbol's antennas lie together, as the blocks and the engine want them.
    """
    size = fmt.subcarriers * fmt.oversample
    if size.bit_count() > 1 or fmt.subcarriers == LANES or samples.dtype != np.complex64:
        return demodulate(fmt, samples)
    count = samples.shape[1] // fmt.symbol_samples
    out = np.empty((count, len(samples), fmt.subcarriers), np.complex64)
    scratch = np.empty((len(samples), size), np.complex64), aligned_zeros(2, size)
    prepare()(samples, new_plan(size), out, *scratch)
    return out.swapaxes(0, 1)


@cache
def prepare() -> Callable[..., None]:
    samples = np.zeros((2, 4), np.complex64)
    examples = samples[:, ::2], new_plan(8), samples[None], samples, aligned_zeros(2, 8)
    return machine_code(transform_symbols, *examples)


@kernel
def transform_symbols(
    samples: np.ndarray,
    plan: Plan,
    out: Written[np.ndarray],
    reordered: Scratch[np.ndarray],
    row: Scratch[np.ndarray],
) -> None:
    count, antennas, kept = out.shape
    size, length = row.shape[1], samples.shape[1] // max(count, 1)
    for symbol in range(count):
        for antenna in range(antennas):
            source, target = samples[antenna, (symbol + 1) * length - size :], reordered[antenna]
            for n in range(size):
                target[n] = source[plan.reversal[n]]
        for antenna in range(antennas):
            butterflies(reordered[antenna], np.sqrt(kept) / size, plan, row)
            for n in range(0, kept, LANES):
                store_pairs(out[symbol, antenna], n, load(row, (n - kept // 2) & (size - 1)))
