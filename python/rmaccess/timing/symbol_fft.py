"""The compiled FFT of a run of OFDM symbols."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..compiled.cache import machine_code
from ..compiled.kernels import Scratch, Written, kernel
from ..compiled.vectors import LANES, aligned_zeros, load, store_pairs
from ..sampling.fft import Plan, butterflies, new_plan


def transform_run(samples: np.ndarray, size: int, out: np.ndarray) -> None:
    """Fill out (symbols, antennas, N) from the last `size` samples of each symbol."""
    scratch = np.empty((len(samples), size), np.complex64), aligned_zeros(2, size)
    prepare()(samples, new_plan(size), out, *scratch)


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
        first = (symbol + 1) * length - size
        if samples.strides[0] < samples.strides[1]:  # either way, memory is read in its order
            for n in range(size):
                source, place = samples[:, first + n], plan.reversal[n]
                for antenna in range(antennas):
                    reordered[antenna, place] = source[np.uint64(antenna)]
        else:
            for antenna in range(antennas):
                source, target = samples[antenna, first:], reordered[antenna]
                for n in range(size):
                    target[plan.reversal[n]] = source[np.uint64(n)]
        for antenna in range(antennas):
            butterflies(reordered[antenna], np.sqrt(kept) / size, plan, row)
            for n in range(0, kept, LANES):
                store_pairs(out[symbol, antenna], n, load(row, (n - kept // 2) & (size - 1)))
