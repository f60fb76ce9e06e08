"""A device's signature: what one antenna hears of it, per subcarrier, over a flat channel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.kernels import inline_kernel, kernel
from ...compiled.vectors import LANES, bit_count, lane_numbers, load, quotient, splat, store, walsh
from .algebra import add_scaled, correlate, set_scaled
from .state import CLEAN, State, aligned_zeros

_LEAKAGE_REACH = 128  # subcarriers; further off lies under 0.5 % of the leaked energy


@inline_kernel
def phasor(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@kernel
def write_chirp(
    couplings: np.ndarray, phasors: np.ndarray, start: complex, out: np.ndarray
) -> None:
    """out[n] = start * the phasors of n's set bits, negated for each coupled pair of bits."""
    low = splat(start)
    for bit in range(3):
        is_set = 0.5 - 0.5 * walsh(lane_numbers(), 1 << bit)
        turned = phasors[bit] * walsh(lane_numbers(), couplings[bit] & ((1 << bit) - 1))
        low *= (1.0 - is_set) + is_set * turned
    store(out, 0, low)
    bit = 3
    while 1 << bit < out.shape[1]:
        factor = phasors[bit] * walsh(lane_numbers(), couplings[bit])
        for n in range(0, 1 << bit, LANES):
            sign = 1 - 2 * (bit_count(couplings[bit] & n) & 1)
            store(out, n + (1 << bit), load(out, n) * factor * sign)
        bit += 1


@kernel
def set_check_bit(chirp: np.ndarray, out: np.ndarray) -> None:
    """The secondary copy of a chirp: its upper half is a quarter turn ahead."""
    half = chirp.shape[1] // 2
    if half < LANES:
        upper = 0.5 - 0.5 * walsh(lane_numbers(), half)
        store(out, 0, load(chirp, 0) * (1.0 + upper * (1j - 1)))
        return
    for n in range(0, half, LANES):
        store(out, n, load(chirp, n))
        store(out, half + n, load(chirp, half + n) * 1j)


@kernel
def set_phasors(device: Any, m: int) -> None:
    """The phasors that the device's turns and delay give."""
    ramp = phasor(-device.delta)
    for bit in range(m):
        turn = device.turns[bit]
        device.phasors[bit] = ramp * complex(~turn & 1, turn & 1) * (1 - (turn & 2))
        device.centring = ramp.conjugate()
        ramp *= ramp


@kernel
def write_clean(state: State, index: int) -> None:
    """Set the CLEAN rows to the device's copies with their delay and no other impairment."""
    device, first = state.devices[index], state.rows[CLEAN]
    write_chirp(device.couplings, device.phasors, device.centring, first)
    if state.settings[0].copies == 2:
        set_check_bit(first, state.rows[CLEAN + 1])


@kernel
def impair(state: State, clean: np.ndarray, cfo: float, out: np.ndarray) -> None:
    """A clean copy as it stands in the residual: shifted in frequency, less the removed tones."""
    if cfo:
        shift_frequency(state.leakage, clean, cfo, out)
    else:
        set_scaled(out, 1 + 0j, clean)
    remove_tones(state, out)


@inline_kernel
def remove_tones(state: State, row: np.ndarray) -> None:
    for tone in range(state.settings[0].tones):
        add_scaled(row, -correlate(row, state.tones[tone], 0, row.shape[1]), state.tones[tone])


def leakage_tables(subcarriers: int, oversample: int) -> np.ndarray:
    """For `shift_frequency`: sin and cos of pi q / M, where entry j is for q = N - 1 - j."""
    size = subcarriers * oversample
    angle = np.pi * (subcarriers - 1 - np.arange(2 * subcarriers)) / size
    angle[-1] = np.pi / 2  # padding
    tables = aligned_zeros(3, 2, 2 * subcarriers)
    tables[0] = np.cos(angle), -np.sin(angle)
    tables[1, 0, 0] = size
    return tables


@kernel
def shift_frequency(tables: np.ndarray, row: np.ndarray, cfo: float, out: np.ndarray) -> None:
    """The FFT's view of `row` sent `cfo` spacings too high, with its phase at mid-symbol kept.

    Entry n leaks into entry n - q with the weight exp(-i pi q / M) sin(pi cfo) /
    (M sin(pi (q + cfo) / M)), where M is the FFT's size.
    """
    turns, weights, size, fft_size = tables[0], tables[2], row.shape[1], tables[1, 0, 0]
    height, offset = np.sin(np.pi * cfo) / fft_size, phasor(np.pi * cfo / fft_size)
    for j in range(0, 2 * size, LANES):
        sine = load(turns[0], j) * offset.imag - load(turns[1], j) * offset.real
        store(weights, j, load(turns, j) * quotient(height, sine))
    for k in range(0, size, LANES):
        even = odd = splat(0j)
        for n in range(max(0, k - _LEAKAGE_REACH), min(size, k + _LEAKAGE_REACH), 2):
            at = size - 1 - n + k
            even += load(weights, at) * complex(row[0, n], row[1, n])
            odd += load(weights, at - 1) * complex(row[0, n + 1], row[1, n + 1])
        store(out, k, even + odd)
