"""The compiled FFT of a run of OFDM symbols."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..compiled.cache import machine_code
from ..compiled.instructions import prefetch
from ..compiled.kernels import Scratch, Written, kernel
from ..compiled.vectors import LANES, aligned_zeros, load, store_pairs
from ..sampling.fft import Plan, butterflies, new_plan

_BYTES = 8  # of a sample


def transform_run(samples: np.ndarray, size: int, out: np.ndarray) -> None:
    """Fill out (symbols, antennas, N) from the last `size` samples of each symbol."""
    transform = prepare()
    if not out.size:
        return
    if min(samples.strides) < 0 or any(stride % _BYTES for stride in samples.strides):
        samples = samples.copy()
    # One flat view serves a file's interleaved antennas and a radio's separate ones. As whole
    # words, the samples move in a quarter of the instructions.
    apart, step = (stride // _BYTES for stride in samples.strides)
    span = (len(samples) - 1) * apart + (samples.shape[1] - 1) * step + 1
    words = np.lib.stride_tricks.as_strided(samples, (span,), (_BYTES,)).view(np.int64)
    scratch = np.empty(size, np.int64), aligned_zeros(2, size)
    transform(words, apart, step, samples.shape[1] // len(out), new_plan(size), out, *scratch)


@cache
def prepare() -> Callable[..., None]:
    out, words = np.zeros((1, 1, 8), np.complex64), np.zeros(8, np.int64)
    examples = words, 0, 0, 0, new_plan(8), out, words, aligned_zeros(2, 8)
    return machine_code(transform_symbols, *examples)


@kernel
def transform_symbols(
    words: np.ndarray,
    apart: int,
    step: int,
    length: int,
    plan: Plan,
    out: Written[np.ndarray],
    reordered: Scratch[np.ndarray],
    row: Scratch[np.ndarray],
) -> None:
    """An antenna's sample n is words[antenna * apart + n * step]. length: of a symbol."""
    (count, antennas, kept), size = out.shape, row.shape[1]
    share = size if apart < step else apart
    for symbol in range(count):
        first = (symbol + 1) * length - size
        for antenna in range(antennas):
            at = antenna * apart + first * step
            for n in range(0, size, LANES):
                # A run does not fit in the cache, so the next symbol's memory is fetched meanwhile.
                prefetch(words, _BYTES * ((first + length) * step + antenna * share + n))
                prefetch(out[symbol, antenna], _BYTES * (antennas * kept + (n & kept - 1)))
                for lane in range(LANES):
                    reordered[n + lane] = words[at + plan.reversal[n + lane] * step]
            butterflies(reordered, np.sqrt(kept) / size, plan, row)
            for n in range(0, kept, LANES):
                store_pairs(out[symbol, antenna], n, load(row, (n - kept // 2) & (size - 1)))
