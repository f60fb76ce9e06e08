"""A fixed non-linear bijection, so that similar payloads get unrelated slots and chirps."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from .bits import fixed_bits, from_bits

_ROUNDS = 3


def scramble(values: Sequence[int], width: int) -> list[int]:
    return scrambled(_as_array(values, width), width).tolist()


def scrambled(x: np.ndarray, width: int) -> np.ndarray:
    mask, shift = (1 << width) - 1, (width + 1) // 2
    for offset, factor, _ in _constants(width):
        x = (x + offset) * factor & mask
        x ^= x >> shift
    return x


def unscramble(values: Sequence[int], width: int) -> list[int]:
    return unscrambled(_as_array(values, width), width).tolist()


def unscrambled(x: np.ndarray, width: int) -> np.ndarray:
    # A shift of at least half the width makes the xor-shift its own inverse.
    mask, shift = (1 << width) - 1, (width + 1) // 2
    for offset, _, inverse in reversed(_constants(width)):
        x = ((x ^ x >> shift) * inverse - offset) & mask
    return x


def _as_array(values: Sequence[int], width: int) -> np.ndarray:
    return np.array(values, np.uint64 if width < 64 else object)


@cache
def _constants(width: int) -> list[tuple[int, int, int]]:
    """Each round's offset, odd factor and the factor's inverse."""
    words = from_bits(fixed_bits(0, 2 * _ROUNDS * width).reshape(-1, width))
    return [
        (offset, factor | 1, pow(factor | 1, -1, 1 << width))
        for offset, factor in zip(words[::2], words[1::2], strict=True)
    ]
