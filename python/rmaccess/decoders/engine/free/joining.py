"""Joining chirps into messages whose starts are unknown.

A device's chirps share a frequency, and lie whole symbols apart. Each slot that a first chirp may
have had is tried as the frame's start, and only the right one passes the parity and the CRC.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....waveform.chirp import Chirps, chirps_to_words, slot_translate
from ....waveform.encoder import read_words
from ....waveform.format import Format
from ..devices.pairs import parity_keys

_DEVIATIONS = 4.0
_MISTUNING = 0.03  # spacings, by which Doppler and multipath may move a frequency besides
_MOST_PATHS = 1 << 17  # kept from a sub-block to the next, which only scant parity reaches


class Links(NamedTuple):
    """Pairs of chirps that may be one device's in neighbouring sub-blocks, by the earlier."""

    earlier: np.ndarray
    later: np.ndarray
    symbols: np.ndarray  # between their first copies


class Joined(NamedTuple):
    rows: np.ndarray  # (messages, sub_blocks) among the chirps
    places: np.ndarray  # of each one's first copy in the frame, in symbols
    words: np.ndarray  # (messages, sub_blocks, J)
    payloads: np.ndarray
    starts: np.ndarray  # how many were tried for each


def as_chirps(fmt: Format, found: np.ndarray) -> tuple[Chirps, np.ndarray]:
    """CHIRP records as the air interface has them, in slot 0; and which are only secondaries."""
    bits = np.arange(fmt.m)[::-1]
    turns = found["turns"][:, bits]
    P = (found["couplings"][:, bits, None] >> bits & 1).astype(np.uint8)
    is_secondary = (turns[:, 0] & fmt.copies - 1).astype(bool)
    turns[:, 0] -= is_secondary
    P[:, bits[::-1], bits[::-1]] = turns & 1
    return Chirps(np.zeros(len(found), int), P, (turns >> 1).astype(np.uint8)), is_secondary


def find_links(fmt: Format, found: np.ndarray, least_slack: float = 2) -> Links:
    """found: CHIRP records in the order of their times.  least_slack: in those, in samples."""
    # A channel's centre of power moves within the prefix as it fades.
    slack = max(fmt.cp, least_slack)
    times, cfo, variance = (np.array(found[name]) for name in ("time", "cfo", "cfo_variance"))
    times /= fmt.symbol_samples
    first, stop = (np.searchsorted(times, times + gap) for gap in (0.5, 2 * fmt.slots - 0.5))
    earlier, later = _ranges(first, stop if fmt.d else first)
    apart = times[later] - times[earlier]
    symbols = np.rint(apart)
    is_near = np.abs(apart - symbols) * fmt.symbol_samples < slack
    earlier, later, symbols = earlier[is_near], later[is_near], symbols[is_near]
    allowed = _DEVIATIONS**2 * (variance[earlier] + variance[later] + _MISTUNING**2)
    is_near = (cfo[earlier] - cfo[later]) ** 2 < allowed
    return Links(earlier[is_near], later[is_near], symbols[is_near].astype(int))


def join_chirps(fmt: Format, found: np.ndarray, links: Links) -> Joined:
    """Every path through the links that passes the checks."""
    chirps, is_secondary = as_chirps(fmt, found)
    bare, slots = chirps_to_words(fmt, chirps), np.arange(fmt.slots)
    apart = slot_translate(fmt, chirps.P) if fmt.copies == 2 else chirps.slot
    fits = (slots ^ apart[:, None]) - slots == found["offset"][:, None]
    fits |= found["copies"][:, None] == 1
    edges = np.searchsorted(links.earlier, np.arange(len(found) + 1))

    def words_at(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        words, primary = bare[rows], places % fmt.slots ^ apart[rows] * is_secondary[rows]
        words[..., : fmt.p] = primary[..., None] >> np.arange(fmt.p)[::-1] & 1
        return words

    is_root = (np.diff(edges) > 0) | (fmt.d == 0)
    rows, places = (column[:, None] for column in np.nonzero(fits & is_root[:, None]))
    for block in range(1, fmt.sub_blocks):
        parent, link = _ranges(edges[rows[:, -1]], edges[rows[:, -1] + 1])
        row, place = links.later[link], places[parent, -1] + links.symbols[link]
        kept = np.flatnonzero((place // fmt.slots == block) & fits[row, place % fmt.slots])
        rows = np.column_stack([rows[parent[kept]], row[kept]])
        places = np.column_stack([places[parent[kept]], place[kept]])
        words = words_at(rows, places)
        kept = np.flatnonzero(np.equal(*parity_keys(fmt, words[:, :-1], words[:, -1])))
        rows, places = rows[kept[:_MOST_PATHS]], places[kept[:_MOST_PATHS]]
    words = words_at(rows, places)
    payloads, passes = read_words(fmt, words)
    rows = rows[passes]
    return Joined(rows, places[passes], words[passes], payloads[passes], fits[rows[:, 0]].sum(1))


def distinct(fmt: Format, found: np.ndarray, parts: list[Joined]) -> Joined:
    """Each message once, by its strongest path, and none of those that contradict each other.

    A message has several paths if a chirp's copies were found apart. found: what the rows refer to.
    """
    joined = Joined(*map(np.concatenate, zip(*parts, strict=True)))
    chirps = found[joined.rows]
    starts = chirps["time"][:, 0] / fmt.symbol_samples - joined.places[:, 0]
    names = np.unique(joined.payloads, return_inverse=True)[1]
    order = np.lexsort((starts, names))
    is_new = (np.diff(names[order], prepend=-1) > 0) | (np.diff(starts[order], prepend=0) > 0.5)
    names[order] = np.cumsum(is_new)
    order = np.lexsort((-chirps["strengths"].sum(axis=(1, 2)), names))
    best = order[np.diff(names[order], prepend=-1) > 0]
    is_shared = np.bincount(joined.rows[best].ravel())[joined.rows[best]] > 1
    return Joined(*(column[best[~is_shared.any(axis=1)]] for column in joined))


def _ranges(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each (i, j) with first[i] <= j < stop[i]."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - stop)[owner]
