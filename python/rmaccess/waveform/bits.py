"""Integers as rows of bits, and the fixed bit stream that the air interface draws from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_MASK64 = (1 << 64) - 1


def to_bits(values: Sequence[int] | np.ndarray, width: int) -> np.ndarray:
    """Integers of any size -> (len(values), width) bits, most significant first."""
    if width < 64:
        words = np.asarray(values, np.uint64).astype(">u8").view(np.uint8).reshape(-1, 8)
        return np.unpackbits(words, axis=1)[:, 64 - width :]
    size = (width + 7) // 8
    packed = np.frombuffer(b"".join([v.to_bytes(size, "big") for v in values]), np.uint8)
    return np.unpackbits(packed.reshape(len(values), size), axis=1)[:, 8 * size - width :]


def from_bits(bits: np.ndarray) -> list[int]:
    """(n, width) bits, most significant first -> n integers."""
    return as_numbers(bits).tolist()


def as_numbers(bits: np.ndarray) -> np.ndarray:
    """`from_bits` as an array: of uint64 below 64 bits, and else of Python's integers."""
    if bits.shape[1] < 64:
        padded = np.zeros((len(bits), 64), np.uint8)
        padded[:, 64 - bits.shape[1] :] = bits
        return np.packbits(padded).view(">u8").astype(np.uint64)
    packed = np.packbits(bits, axis=1)
    size, spare, data = packed.shape[1], -bits.shape[1] % 8, packed.tobytes()
    starts = range(0, len(data), size)
    return np.array([int.from_bytes(data[at : at + size], "big") >> spare for at in starts], object)


def fixed_bits(seed: int, count: int) -> np.ndarray:
    """The first `count` bits of SplitMix64 from `seed`. NumPy's own streams may change."""
    words, state = [], seed
    for _ in range((count + 63) // 64):
        state = (state + 0x9E3779B97F4A7C15) & _MASK64
        word = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 & _MASK64
        word = (word ^ word >> 27) * 0x94D049BB133111EB & _MASK64
        words.append(word ^ word >> 31)
    return to_bits(words, 64).ravel()[:count]
