"""The tree code, which ties a message's sub-blocks together with parity bits."""

from __future__ import annotations

from functools import cache

import numpy as np

from .bits import fixed_bits
from .format import Format


def add_parity(fmt: Format, message: np.ndarray) -> np.ndarray:
    """(n, B) message bits -> (n, sub_blocks, J) words: each its share of bits, then parity."""
    words = np.zeros((len(message), fmt.sub_blocks, fmt.sub_block_bits), np.uint8)
    words[:, _message_mask(fmt)] = message
    flat = words.reshape(len(message), fmt.sub_blocks * fmt.sub_block_bits)
    for block, count in enumerate(fmt.parity):
        if count:
            words[:, block, -count:] = syndrome(flat, check_matrix(fmt, block))
    return words


def strip_parity(fmt: Format, words: np.ndarray) -> np.ndarray:
    """(n, sub_blocks, J) words -> (n, B) message bits."""
    return words[:, _message_mask(fmt)]


def syndrome(bits: np.ndarray, checks: np.ndarray) -> np.ndarray:
    """(n, k) bits times the first k columns of (checks, >= k), mod 2."""
    # uint8 sums wrap at 256, which keeps their parity.
    return (bits @ checks[:, : bits.shape[1]].T) & 1


@cache
def check_matrix(fmt: Format, block: int) -> np.ndarray:
    """(parity[block], sub_blocks * J): the checks that a valid message's words sum to 0 under.

    They cover the sub-block's own bits as well as the earlier ones, so that a misread chirp fails
    them even in the last sub-block.
    """
    count, covered = fmt.parity[block], _message_mask(fmt).copy()
    covered[block + 1 :] = False
    checks = np.zeros((count, *covered.shape), np.uint8)
    checks[:, covered] = fixed_bits(block, count * covered.sum()).reshape(count, covered.sum())
    checks[:, block, fmt.sub_block_bits - count :] = np.eye(count, dtype=np.uint8)
    return checks.reshape(count, covered.size)


@cache
def _message_mask(fmt: Format) -> np.ndarray:
    """(sub_blocks, J): true where a word holds a message bit."""
    return np.arange(fmt.sub_block_bits) < fmt.sub_block_bits - np.array(fmt.parity)[:, None]
