"""Products of a slot Y (antennas, 2, N), complex rows (2, N) and antenna vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....compiled.antenna_loops import inner, set_multiple
from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import (
    LANES,
    WIDE,
    add_power,
    conj,
    load,
    load_wide,
    maximum,
    multiply_add,
    narrow,
    peak,
    power,
    splat,
    splat_wide,
    store,
    store_complex,
    total,
    totals,
)

TINY = 1e-36  # keeps divisions finite
_ARCTANGENT = (
    0.002397357811,
    -0.01414922323,
    0.03934028651,
    -0.07193940234,
    0.1047732101,
    -0.1415474562,
    0.1998487587,
    -0.3333252343,
    0.9999998711,
)  # a least-squares fit to arctan(t) / t in t**2, the highest power first
_USUAL = 64  # subcarriers; a loop of this fixed length is unrolled


@inline_kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline_kernel
def magnitude(value: complex) -> float:
    """`abs` without its slow guard against overflow."""
    return np.sqrt(squared(value))


@inline_kernel
def unit(value: complex) -> complex:
    """value / |value|, or 1 for 0."""
    size = squared(value)
    return value * (1 / np.sqrt(size)) if size > 1e-200 else 1 + 0j


@inline_kernel
def phasor(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@inline_kernel
def angle_of(value: complex) -> float:
    """`arctan2` to 1e-7, which is as exact as the rows are, at a fifth of the library's cost."""
    x, y = abs(value.real), abs(value.imag)
    eighth = (y - x) / (y + x + 1e-300)  # the tangent of the angle from the diagonal
    square, series = eighth * eighth, 0.0
    for coefficient in _ARCTANGENT:
        series = series * square + coefficient
    angle = np.pi / 4 + eighth * series if x + y else 0.0
    angle = np.pi - angle if value.real < 0 else angle
    return -angle if value.imag < 0 else angle


@inline_kernel
def wrapped(angle: float) -> float:
    """Brought into [-pi, pi)."""
    return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)


@inline_kernel
def quarter_turns(count: int) -> complex:
    """i**count"""
    return complex(~count & 1, count & 1) * (1 - (count & 2))


@inline_kernel
def normalise(vector: Written[np.ndarray]) -> float:
    """Scale an antenna vector to unit length; returns the squared length that it had."""
    length = inner(vector, vector).real + TINY
    set_multiple(vector, 1 / np.sqrt(length), vector)
    return length


@inline_kernel
def energy(row: np.ndarray) -> float:
    if row.shape[1] == _USUAL:
        wide = splat_wide(0.0)
        for n in range(0, _USUAL, WIDE):
            wide += power(load_wide(row, n))
        return float(total(narrow(wide)))
    summed = splat(0.0)
    for n in range(0, row.shape[1], LANES):
        summed += power(load(row, n))
    return float(total(summed))


@inline_kernel
def highest_power(row: np.ndarray) -> float:
    highest = splat(0.0)
    for n in range(0, row.shape[1], LANES):
        highest = maximum(highest, power(load(row, n)))
    return float(peak(highest))


@inline_kernel
def correlate(row: np.ndarray, pattern: np.ndarray, start: int, stop: int) -> complex:
    """sum(row * conj(pattern)) from start to stop, which are multiples of 8."""
    if stop - start == _USUAL:
        wide = splat_wide(0j)
        for n in range(0, _USUAL, WIDE):
            wide += load_wide(row, start + n) * conj(load_wide(pattern, start + n))
        return total(narrow(wide)) + 0j
    summed = splat(0j)
    for n in range(start, stop, LANES):
        summed += load(row, n) * conj(load(pattern, n))
    return total(summed) + 0j


@inline_kernel
def add_scaled(row: Written[np.ndarray], factor: complex, other: np.ndarray) -> None:
    """row += factor * other"""
    for n in range(0, row.shape[1], LANES):
        store(row, n, multiply_add(factor, load(other, n), load(row, n)))


@inline_kernel
def set_scaled(row: Written[np.ndarray], factor: complex, other: np.ndarray) -> None:
    """row = factor * other"""
    for n in range(0, row.shape[1], LANES):
        store(row, n, factor * load(other, n))


# These three take most of the time, so they use wide vectors wherever a row is long enough.


@kernel
def project(Y: np.ndarray, pattern: np.ndarray, out: Written[np.ndarray]) -> None:
    """out = Y @ conj(pattern) / N"""
    size = Y.shape[2]
    whole = len(Y) & -4 if size >= WIDE else 0
    if size == _USUAL:
        _project_fours(Y, pattern, whole, _USUAL, out)
    else:
        _project_fours(Y, pattern, whole, size, out)
    for antenna in range(whole, len(Y)):
        out[antenna] = correlate(Y[antenna], pattern, 0, size) * (1 / size)


@inline_kernel
def _project_fours(
    Y: np.ndarray, pattern: np.ndarray, count: int, size: int, out: Written[np.ndarray]
) -> None:
    """Four antennas at once share the pattern, and the adding of lanes."""
    for antenna in range(0, count, 4):
        a = b = c = d = splat_wide(0j)
        for n in range(0, size, WIDE):
            value = conj(load_wide(pattern, n))
            a = multiply_add(load_wide(Y[antenna], n), value, a)
            b = multiply_add(load_wide(Y[antenna + 1], n), value, b)
            c = multiply_add(load_wide(Y[antenna + 2], n), value, c)
            d = multiply_add(load_wide(Y[antenna + 3], n), value, d)
        sums = totals(narrow(a), narrow(b), narrow(c), narrow(d))
        store_complex(out, antenna, sums * (1 / size))


@kernel
def beamform(Y: np.ndarray, beam: np.ndarray, out: Written[np.ndarray]) -> None:
    """out = conj(beam) @ Y"""
    size = Y.shape[2]
    if size < 4 * WIDE:
        set_scaled(out, beam[0].conjugate(), Y[0])
        for antenna in range(1, len(Y)):
            add_scaled(out, beam[antenna].conjugate(), Y[antenna])
        return
    for n in range(0, size, 4 * WIDE):
        a = b = c = d = splat_wide(0j)
        for antenna in range(len(Y)):
            row, weight = Y[antenna], conj(splat_wide(beam[antenna]))
            a = multiply_add(weight, load_wide(row, n), a)
            b = multiply_add(weight, load_wide(row, n + WIDE), b)
            c = multiply_add(weight, load_wide(row, n + 2 * WIDE), c)
            d = multiply_add(weight, load_wide(row, n + 3 * WIDE), d)
        store(out, n, a)
        store(out, n + WIDE, b)
        store(out, n + 2 * WIDE, c)
        store(out, n + 3 * WIDE, d)


@kernel
def add_outer(Y: Written[np.ndarray], sign: float, gains: np.ndarray, pattern: np.ndarray) -> float:
    """Y += sign * outer(gains, pattern); returns Y's new energy."""
    size, summed = Y.shape[2], 0.0
    if size < 4 * WIDE:
        for antenna in range(len(Y)):
            add_scaled(Y[antenna], sign * gains[antenna], pattern)
            summed += energy(Y[antenna])
        return summed
    for n in range(0, size, 4 * WIDE):
        p, q = sign * load_wide(pattern, n), sign * load_wide(pattern, n + WIDE)
        r, s = sign * load_wide(pattern, n + 2 * WIDE), sign * load_wide(pattern, n + 3 * WIDE)
        a = b = c = d = splat_wide(0.0)
        for antenna in range(len(Y)):
            row, gain = Y[antenna], splat_wide(gains[antenna])
            a = add_power(a, _add_at(row, n, gain, p))
            b = add_power(b, _add_at(row, n + WIDE, gain, q))
            c = add_power(c, _add_at(row, n + 2 * WIDE, gain, r))
            d = add_power(d, _add_at(row, n + 3 * WIDE, gain, s))
        summed += total(narrow((a + b) + (c + d)))
    return summed


@inline_kernel
def _add_at(row: Written[np.ndarray], n: int, gain: Any, value: Any) -> Any:
    updated = multiply_add(gain, value, load_wide(row, n))
    store(row, n, updated)
    return updated
