"""Products of a slot Y (antennas, 2, N), complex rows (2, N) and antenna vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import (
    LANES,
    conj,
    load,
    maximum,
    multiply_add,
    peak,
    power,
    splat,
    store,
    store_complex,
    total,
    totals,
)

TINY = 1e-36  # keeps divisions finite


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
def wrapped(angle: float) -> float:
    """Brought into [-pi, pi)."""
    return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)


@inline_kernel
def quarter_turns(count: int) -> complex:
    """i**count"""
    return complex(~count & 1, count & 1) * (1 - (count & 2))


@inline_kernel
def inner(a: np.ndarray, b: np.ndarray) -> complex:
    """Antenna vectors: sum(conj(a) * b)."""
    result = 0j
    for antenna in range(len(a)):
        result += a[antenna].conjugate() * b[antenna]
    return result


@inline_kernel
def normalise(vector: Written[np.ndarray]) -> float:
    """Scale an antenna vector to unit length; returns the squared length that it had."""
    length = inner(vector, vector).real + TINY
    scale = 1 / np.sqrt(length)
    for antenna in range(len(vector)):
        vector[antenna] *= scale
    return length


@inline_kernel
def energy(row: np.ndarray) -> float:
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


# These three take most of the time. A row of the default N is only eight vectors long, so they
# give the compiler fixed lengths that it can unroll.


@kernel
def project(Y: np.ndarray, pattern: np.ndarray, out: Written[np.ndarray]) -> None:
    """out = Y @ conj(pattern) / N"""
    size, whole = Y.shape[2], len(Y) & -4
    for antenna in range(0, whole, 4):  # four at once share the pattern, and the adding of lanes
        a = b = c = d = splat(0j)
        for n in range(0, size, LANES):
            value = conj(load(pattern, n))
            a = multiply_add(load(Y[antenna], n), value, a)
            b = multiply_add(load(Y[antenna + 1], n), value, b)
            c = multiply_add(load(Y[antenna + 2], n), value, c)
            d = multiply_add(load(Y[antenna + 3], n), value, d)
        store_complex(out, antenna, totals(a, b, c, d) * (1 / size))
    for antenna in range(whole, len(Y)):
        if size == 64:
            out[antenna] = correlate(Y[antenna], pattern, 0, 64) * (1 / 64)
        else:
            out[antenna] = correlate(Y[antenna], pattern, 0, size) * (1 / size)


@kernel
def beamform(Y: np.ndarray, beam: np.ndarray, out: Written[np.ndarray]) -> None:
    """out = conj(beam) @ Y"""
    if Y.shape[2] < 32:
        set_scaled(out, beam[0].conjugate(), Y[0])
        for antenna in range(1, len(Y)):
            add_scaled(out, beam[antenna].conjugate(), Y[antenna])
        return
    for n in range(0, Y.shape[2], 32):
        a = b = c = d = splat(0j)
        for antenna in range(len(Y)):
            row, weight = Y[antenna], conj(splat(beam[antenna]))
            a = multiply_add(weight, load(row, n), a)
            b = multiply_add(weight, load(row, n + 8), b)
            c = multiply_add(weight, load(row, n + 16), c)
            d = multiply_add(weight, load(row, n + 24), d)
        store(out, n, a)
        store(out, n + 8, b)
        store(out, n + 16, c)
        store(out, n + 24, d)


@kernel
def add_outer(Y: Written[np.ndarray], sign: float, gains: np.ndarray, pattern: np.ndarray) -> float:
    """Y += sign * outer(gains, pattern); returns Y's new energy."""
    summed, size = splat(0.0), Y.shape[2]
    for antenna in range(len(Y)):
        if size == 64:
            summed += _add_to_row(Y[antenna], sign * gains[antenna], pattern, 64)
        else:
            summed += _add_to_row(Y[antenna], sign * gains[antenna], pattern, size)
    return float(total(summed))


@inline_kernel
def _add_to_row(row: Written[np.ndarray], gain: complex, pattern: np.ndarray, size: int) -> Any:
    summed = splat(0.0)
    for n in range(0, size, LANES):
        updated = multiply_add(gain, load(pattern, n), load(row, n))
        store(row, n, updated)
        summed += power(updated)
    return summed
