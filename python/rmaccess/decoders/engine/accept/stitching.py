"""The stitching stage: joining sub-blocks into messages by parity, channel and delay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....waveform.chirp import Chirps, chirps_to_words
from ....waveform.format import Format
from ....waveform.ofdm import wrap
from ....waveform.tree_code import check_matrix, syndrome
from .report import Readings

VOUCHING_PARITY = 8  # bits in all, from which parity tells a false chirp better than its looks do
_PATHS_PER_ROOT = 4  # the true path is nearly always among so many
_MAX_PAIRS = 1 << 18  # compared for each sub-block, which bounds the work
_MAX_PRODUCTS, _MOST_ALIKE = 1 << 22, 16  # without delays: channels compared, and kept for each
_KEY_BITS = 40  # of parity compared here; the rest is checked when the payload is read
_DRIFT = 0.02  # share of its energy by which a channel may differ between sub-blocks at no cost
_DELAY_DOUBT = 0.25  # of their spreads, by which two readings of a channel may differ in delay
_FAR_DELAY = 25  # a mismatch of seven deviations


def stitch(fmt: Format, blocks: Sequence[Readings]) -> tuple[np.ndarray, np.ndarray]:
    """Each sub-block's readings -> the rows (messages, sub_blocks) that belong together.

    Also returns each message's log-likelihood margin over the next best path from its first chirp.
    """
    words = [chirps_to_words(fmt, Chirps(block.slot, block.P, block.b)) for block in blocks]
    paths, costs = np.arange(len(words[0]))[:, None], blocks[0].penalty
    for block in range(1, fmt.sub_blocks):
        checks = np.hsplit(check_matrix(fmt, block)[:_KEY_BITS], fmt.sub_blocks)
        keys = [
            syndrome(words[j], checks[j]) @ (1 << np.arange(len(checks[j])))
            for j in range(block + 1)
        ]
        wanted = np.bitwise_xor.reduce([keys[j][paths[:, j]] for j in range(block)])
        last, rows = blocks[block - 1], paths[:, -1]
        if fmt.synchronous and len(wanted) * len(keys[block]) <= _MAX_PRODUCTS:
            parent, child = _alike_pairs(wanted, last.h[rows], keys[block], blocks[block].h)
        else:
            parent, child = _matching_pairs(
                wanted, last.delta[rows], keys[block], blocks[block].delta
            )
        cost = mismatch(fmt, last, rows[parent], blocks[block], child)
        plausible = np.isfinite(cost)
        paths = np.column_stack([paths[parent], child])[plausible]
        costs = (costs[parent] + cost + blocks[block].penalty[child])[plausible]
        order = np.lexsort((costs, paths[:, 0]))
        roots = paths[order, 0]
        kept = order[np.arange(len(order)) - np.searchsorted(roots, roots) < _PATHS_PER_ROOT]
        paths, costs = paths[kept], costs[kept]
    return _best_paths(paths, costs)


def mismatch(
    fmt: Format, a: Readings, rows_a: np.ndarray, b: Readings, rows_b: np.ndarray
) -> np.ndarray:
    """Minus the log-likelihood that pairs of readings are of one device; infinite if absurd."""
    h_a, h_b = a.h[rows_a], b.h[rows_b]
    power_a, power_b = ((h.real**2 + h.imag**2).sum(axis=1) for h in (h_a, h_b))
    antennas = h_a.shape[1]
    vagueness = 1 / a.strength[rows_a] + 1 / b.strength[rows_b] + _DRIFT / antennas
    # The oscillator turns the channel between sub-blocks, so a common phase is free.
    distance = power_a + power_b - 2 * np.abs((h_a * h_b.conj()).sum(axis=1))
    by_channel = distance / (vagueness * (power_a + power_b) / 2)
    spread = 2 * np.pi * fmt.spacing * (a.spread[rows_a] + b.spread[rows_b])
    vagueness += (_DELAY_DOUBT * spread * fmt.subcarriers) ** 2 / 12
    by_delay = (wrap(a.delta[rows_a] - b.delta[rows_b]) * fmt.subcarriers) ** 2 / (12 * vagueness)
    plausible = (by_channel < _far_channel(fmt, antennas)) & (by_delay < _FAR_DELAY)
    return np.where(plausible, by_channel + by_delay, np.inf)


def _far_channel(fmt: Format, antennas: int) -> float:
    """Noise gives a mismatch of one for each antenna, give or take the root of that."""
    if sum(fmt.parity) >= VOUCHING_PARITY:  # the channel may then have moved
        return 6 * antennas + 20
    return antennas + 6 * antennas**0.5 + 10


def _matching_pairs(
    wanted: np.ndarray, wanted_delta: np.ndarray, keys: np.ndarray, delta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (i, j) with wanted[i] == keys[j]; where there are too many, those nearest in delay."""
    places = keys * 8.0 + delta
    order = np.argsort(places, kind="stable")
    low, high, middle = (
        np.searchsorted(places[order], wanted * 8.0 + offset) for offset in (-4, 4, wanted_delta)
    )
    reach = max(4, _MAX_PAIRS // max(2 * len(wanted), 1))
    low, high = np.maximum(low, middle - reach), np.minimum(high, middle + reach)
    counts = high - low
    parent = np.repeat(np.arange(len(wanted)), counts)
    return parent, order[np.arange(len(parent)) - (np.cumsum(counts) - high)[parent]]


def _alike_pairs(
    wanted: np.ndarray, wanted_h: np.ndarray, keys: np.ndarray, h: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same where there are no delays to go by: those nearest in channel."""
    powers = np.sum(np.abs(wanted_h) ** 2, axis=1)[:, None] + np.sum(np.abs(h) ** 2, axis=1)
    likeness = np.where(wanted[:, None] == keys, np.abs(wanted_h @ h.conj().T) / powers, -1)
    nearest = np.argsort(-likeness, axis=1)[:, :_MOST_ALIKE]
    parent, rank = np.nonzero(np.take_along_axis(likeness, nearest, 1) >= 0)
    return parent, nearest[parent, rank]


def _best_paths(paths: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each root's cheapest path, with its margin over any rival for its first or last chirp."""
    roots = paths[:, 0]
    is_best = np.arange(len(roots)) == np.searchsorted(roots, roots)
    margins = np.full(len(roots), np.inf)
    has_rival = np.flatnonzero(is_best[:-1] & ~is_best[1:])
    margins[has_rival] = costs[has_rival + 1] - costs[has_rival]
    paths, costs, margins = paths[is_best], costs[is_best], margins[is_best]
    order = np.lexsort((costs, paths[:, -1]))
    shared = np.flatnonzero(np.diff(paths[order, -1]) == 0)
    margins[order[shared + 1]] = 0
    winners = order[shared]
    margins[winners] = np.minimum(margins[winners], costs[order[shared + 1]] - costs[winners])
    return paths, margins
