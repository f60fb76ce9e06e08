"""Thousands of perfect transmitters at once. Chirps that start on one sample share one FFT."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..compiled.cache import machine_code
from ..compiled.kernels import Scratch, Written, inline_kernel, kernel
from ..compiled.vectors import LANES, aligned_zeros, load, multiply_add, splat, store
from ..sampling.fft import Plan, butterflies, new_plan
from ..waveform.chirp import Chirps
from ..waveform.chirp_rows import write_chirp
from ..waveform.format import Format


class _Arrivals(NamedTuple):
    """Row k of `starts` and `which` is a symbol, in order of arrival. The others are by path."""

    starts: np.ndarray  # in samples
    which: np.ndarray  # path * symbols for each + its place among those, primaries first
    device: np.ndarray
    h: np.ndarray
    ramps: np.ndarray  # the turn from each subcarrier to the next


class _Rows(NamedTuple):
    couplings: np.ndarray
    phasors: np.ndarray
    chirp: np.ndarray
    sums: np.ndarray  # (antennas, 2, N)
    bins: np.ndarray  # (FFT size,) in the order that `butterflies` takes
    wave: np.ndarray  # (2, FFT size)


def add_chirps(
    fmt: Format,
    out: np.ndarray,
    chirps: Chirps,
    device: np.ndarray,
    h: np.ndarray,
    starts: np.ndarray,
    delta: np.ndarray,
) -> None:
    """Add each path's symbols to out (antennas, samples), at `starts` (paths, symbols for each)."""
    keys = starts.ravel()
    order = np.argsort(keys.astype(np.min_scalar_type(out.shape[1])), kind="stable")
    gains = np.array(h, np.complex64, order="C")
    arrivals = _Arrivals(keys[order], order, np.array(device, int), gains, np.exp(-1j * delta))
    size = fmt.subcarriers * fmt.oversample
    P, b = (np.require(part, np.uint8, ["C", "W"]) for part in chirps[1:])
    rows, prefix = _new_rows(fmt.m, len(out), size), fmt.cp * fmt.oversample
    _prepare()(P, b, fmt.copies, arrivals, new_plan(size), prefix, out, rows)


def _new_rows(m: int, antennas: int, size: int) -> _Rows:
    chirp, sums = aligned_zeros(2, 1 << m), aligned_zeros(antennas, 2, 1 << m)
    bins = np.zeros(size, np.complex64)
    return _Rows(np.zeros(m, int), np.zeros(m, complex), chirp, sums, bins, aligned_zeros(2, size))


@cache
def _prepare() -> Callable[..., None]:
    whole, samples = np.zeros(1, int), np.zeros((2, 4), np.complex64)
    arrivals = _Arrivals(whole, whole, whole, samples, np.zeros(1, complex))
    P = np.zeros((1, 1, 3, 3), np.uint8)
    examples = P, P[0], 1, arrivals, new_plan(8), 0, samples[:, ::2], _new_rows(3, 1, 8)
    return machine_code(sum_arrivals, *examples)


@kernel
def sum_arrivals(
    P: np.ndarray,
    b: np.ndarray,
    copies: int,
    arrivals: _Arrivals,
    plan: Plan,
    prefix: int,
    out: Written[np.ndarray],
    rows: Scratch[_Rows],
) -> None:
    blocks, size, starts = P.shape[1], rows.chirp.shape[1], arrivals.starts
    for index in range(len(starts)):
        path, place = divmod(arrivals.which[index], copies * blocks)
        device, block = arrivals.device[path], place & blocks - 1
        write_delayed(
            P[device, block], b[device, block], place >= blocks, arrivals.ramps[path], rows
        )
        for antenna in range(len(out)):
            row, gain = rows.sums[antenna], splat(arrivals.h[path, antenna])
            for n in range(0, size, LANES):
                store(row, n, multiply_add(gain, load(rows.chirp, n), load(row, n)))
        if index + 1 == len(starts) or starts[index + 1] != starts[index]:
            for antenna in range(len(out)):
                add_wave(rows.sums[antenna], plan, prefix, out[antenna, starts[index] :], rows)


@inline_kernel
def write_delayed(
    P: np.ndarray, b: np.ndarray, is_secondary: bool, ramp: complex, rows: Written[_Rows]
) -> None:
    m, start = len(b), 1 + 0j
    for bit in range(m):
        k, couplings = m - 1 - bit, 0
        for lower in range(bit):
            couplings |= P[k, m - 1 - lower] << lower
        turns = 2 * b[k] + P[k, k] + (is_secondary and k == 0)
        rows.couplings[bit], start = couplings, ramp.conjugate()
        rows.phasors[bit] = ramp * complex(~turns & 1, turns & 1) * (1 - (turns & 2))
        ramp *= ramp
    write_chirp(rows.couplings, rows.phasors, start, rows.chirp)


@inline_kernel
def add_wave(
    spectrum: Written[np.ndarray],
    plan: Plan,
    prefix: int,
    out: Written[np.ndarray],
    rows: Scratch[_Rows],
) -> None:
    """Add the symbol with its prefix to `out`, and clear its spectrum."""
    size, length, wave = spectrum.shape[1], len(rows.bins), rows.wave
    for n in range(size):  # with the frequencies negated, the FFT is its own inverse
        rows.bins[plan.reversal[size // 2 - n & length - 1]] = complex(
            spectrum[0, n], spectrum[1, n]
        )
    for n in range(0, size, LANES):
        store(spectrum, n, splat(0j))
    butterflies(rows.bins, 1 / np.sqrt(size), plan, wave)
    for t in range(prefix + length):
        at = t - prefix & length - 1
        out[t] += np.complex64(complex(wave[0, at], wave[1, at]))
