"""A device's signature: what one antenna hears of it, per subcarrier, over a flat channel."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ....compiled.vectors import LANES, aligned_zeros, load, quotient, splat, store
from ....waveform.chirp_rows import write_chirp
from ..core.algebra import phasor, quarter_turns
from ..core.chirps import set_check_bit
from ..core.model import Model

_LEAKAGE_REACH = 128  # subcarriers; further off lies under 0.5 % of the leaked energy


class SignatureScratch(NamedTuple):
    clean: np.ndarray  # (2, 2, N) a row for each copy
    leakage: np.ndarray  # row of 2N


def new_signature_scratch(size: int) -> SignatureScratch:
    return SignatureScratch(aligned_zeros(2, 2, size), aligned_zeros(2, 2 * size))


@kernel
def set_phasors(device: Written[Any], m: int) -> None:
    """The phasors that the device's turns and delay give."""
    ramp = phasor(-device.delta)
    for bit in range(m):
        device.phasors[bit] = ramp * quarter_turns(device.turns[bit])
        device.centring = ramp.conjugate()
        ramp *= ramp


@kernel
def write_clean(device: Any, copies: int, out: Written[np.ndarray]) -> None:
    """A row for each of the device's copies, with its delay and no other impairment."""
    write_chirp(device.couplings, device.phasors, device.centring, out[0])
    if copies == 2:
        set_check_bit(out[0], out[1])


@kernel
def write_signatures(
    model: Model, device: Any, out: Written[np.ndarray], scratch: Scratch[SignatureScratch]
) -> None:
    write_clean(device, model.copies, scratch.clean if device.cfo else out)
    for copy in range(model.copies if device.cfo else 0):
        shift_frequency(model, scratch.clean[copy], device.cfo, out[copy], scratch.leakage)


@kernel
def shift_frequency(
    model: Model,
    row: np.ndarray,
    cfo: float,
    out: Written[np.ndarray],
    weights: Scratch[np.ndarray],
) -> None:
    """The FFT's view of `row` sent `cfo` spacings too high, with its phase at mid-symbol kept.

    Entry n leaks into entry n - q with the weight exp(-i pi q / M) sin(pi cfo) /
    (M sin(pi (q + cfo) / M)), where M is the FFT's size.
    """
    turns, size = model.bin_turns, row.shape[1]
    height, offset = np.sin(np.pi * cfo) / model.fft_size, phasor(np.pi * cfo / model.fft_size)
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
