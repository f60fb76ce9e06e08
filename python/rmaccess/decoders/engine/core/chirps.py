"""Chirps as rows, and where their copies go."""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import LANES, lane_numbers, load, splat, store, walsh
from .algebra import phasor


@kernel
def write_tone(step: float, out: Written[np.ndarray]) -> None:
    """out[n] = exp(i step n)"""
    low, turn = splat(1 + 0j), phasor(step)
    for bit in range(3):
        is_set = 0.5 - 0.5 * walsh(lane_numbers(), 1 << bit)
        low *= (1.0 - is_set) + is_set * turn
        turn *= turn
    store(out, 0, low)
    span = LANES
    while span < out.shape[1]:
        for n in range(0, span, LANES):
            store(out, span + n, load(out, n) * turn)
        span, turn = 2 * span, turn * turn


@kernel
def set_check_bit(chirp: np.ndarray, out: Written[np.ndarray]) -> None:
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
def other_slot(couplings: np.ndarray, slot: int, slots: int) -> int:
    """The air interface's rule: P's strictly upper triangle spells the distance."""
    spelled = 0
    for bit in range(len(couplings) - 1, 0, -1):
        spelled = (spelled << bit | couplings[bit] & ((1 << bit) - 1)) % (slots - 1)
    return slot ^ (1 + spelled)


@inline_kernel
def packed_turns(turns: np.ndarray) -> int:
    """Two bits for each index bit, the lowest first."""
    packed = 0
    for bit in range(len(turns)):
        packed |= turns[bit] << 2 * bit
    return packed


@inline_kernel
def add_turns(a: int, b: int) -> int:
    """Packed turns, each sum modulo 4."""
    return a ^ b ^ (a & b & 0x555555) << 1
