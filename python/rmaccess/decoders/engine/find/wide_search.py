"""The wide search: thousands of paths through a slot's shift table, on all the antennas at once.

A path fixes P's rows from the top bit down. Its metric is the sum of the table's entries [u, Pu],
with their signs, over every u that those bits span: the energy that findPb's folds would keep.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.instructions import bit_count, lowest_bit
from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import (
    LANES,
    aligned_zeros,
    at_least,
    load,
    maximum,
    shuffle,
    splat,
    store,
)
from ..core.algebra import phasor, quarter_turns
from .search import select_best
from .shift_table import ShiftTable

MAX_WIDE_M = 10  # a larger table would not fit any cache
_FULL_LAYERS = 3  # the true path ranks worst there, and climbs so fast that each next has a quarter
_SPARE = 3  # times the width; offers are gathered up to that before the worst are dropped
_NEVER = 1e30


class WidePaths(NamedTuple):
    """The search's memory. Each pair is for one layer and the next."""

    rows: np.ndarray  # (2, widest, m) P's rows so far, with the diagonal, and b as bit m
    metrics: np.ndarray  # (2, widest)
    offers: np.ndarray  # the metrics of the paths' continuations, and
    origins: np.ndarray  # each one's parent * 2N + row
    chosen: np.ndarray  # (widest,)
    places: np.ndarray  # (N/2,) of one path's entries, were its new row's free bits 0
    signs: np.ndarray  # (2, N/2) of those entries, for each value of the new diagonal bit
    sums: np.ndarray  # (8,)


def search_width(m: int) -> int:
    """Many narrow searches in different views find more than a few wide ones."""
    return {7: 1024}.get(m, 128 if m < 7 else 4096)


def new_wide_paths(m: int, widest: int) -> WidePaths:
    room = _SPARE * widest + (1 << m) + LANES
    return WidePaths(
        np.zeros((2, widest, m), np.int32),
        np.zeros((2, widest), np.float32),
        aligned_zeros(room),
        np.zeros(room, np.int64),
        np.zeros(widest, np.int32),
        np.zeros(1 << m - 1, np.int64),
        np.zeros((2, 1 << m - 1), np.float32),
        aligned_zeros(LANES),
    )


@kernel
def wide_search(table: ShiftTable, wanted: int, paths: Written[WidePaths]) -> int:
    """Returns how many chirps, up to `wanted`, `read_wide_path` can then give."""
    m, width, count = len(table.basis), len(paths.chosen), 1
    paths.metrics[m & 1, 0] = 0
    for bit in range(m - 1, -1, -1):
        limit = max(width >> 2 * max(m - bit - _FULL_LAYERS, 0), wanted) if bit else wanted
        offered, cut = 0, 0.0
        for parent in range(count):
            offered = offer_rows(table, bit, parent, cut, offered, paths)
            if offered > _SPARE * limit:
                offered, cut = keep_best(offered, limit, paths)
        count = keep_best(offered, limit, paths)[0]
        take_offers(bit, count, paths)
    return count


@inline_kernel
def known_part(rows: np.ndarray, bit: int) -> int:
    """Of P's row for `bit`: what the rows above it say, since P is symmetric."""
    known = 0
    for higher in range(bit + 1, len(rows)):
        known |= (rows[higher] >> bit & 1) << higher
    return known


@inline_kernel
def list_entries(rows: np.ndarray, bit: int, paths: Written[WidePaths]) -> int:
    """Fill `places` and `signs` for each shift whose lowest bit is `bit`; returns their number."""
    m, count = len(rows), 1 << len(rows) - 1 - bit
    shift, column, turns = 1 << bit, known_part(rows, bit), 0
    for index in range(count):
        if index:  # in Gray's order, one bit changes at a time
            higher = bit + 1 + lowest_bit(index)
            row = rows[higher]
            turns += (row >> higher & 1) + 2 * ((row >> m) + bit_count(row & shift))
            shift, column = shift ^ 1 << higher, column ^ row & ((1 << m) - 1)
        paths.places[index] = shift << m | column
        paths.signs[0, index], paths.signs[1, index] = 1 - (turns & 2), 1 - (turns + 1 & 2)
    return count


@inline_kernel
def offer_rows(
    table: ShiftTable, bit: int, parent: int, cut: float, offered: int, paths: Written[WidePaths]
) -> int:
    """Add the parent's continuations above `cut` to the `offered`; returns their new number."""
    m, metric = len(table.basis), paths.metrics[~bit & 1, parent]
    count = list_entries(paths.rows[~bit & 1, parent], bit, paths)
    entries, swaps, places, signs = table.entries, table.swaps, paths.places, paths.signs
    valid = (1 << min(1 << bit, LANES)) - 1
    for diagonal in range(2):
        for free in range(diagonal << bit, diagonal + 1 << bit, LANES):
            summed = splat(0.0)
            for index in range(count):
                place = places[index] ^ free
                swap = load(swaps, (place & LANES - 1) * LANES)
                summed += shuffle(load(entries, place & -LANES), swap) * signs[diagonal, index]
            flags = at_least(maximum(summed, 0.0 - summed), cut - metric) & valid
            store(paths.sums, 0, summed)
            while flags:
                lane = lowest_bit(flags)
                paths.offers[offered] = metric + abs(paths.sums[lane])
                paths.origins[offered] = (2 * parent + (paths.sums[lane] < 0)) << m | free + lane
                offered, flags = offered + 1, flags & flags - 1
    return offered


@kernel
def keep_best(offered: int, limit: int, paths: Written[WidePaths]) -> tuple[int, float]:
    """Drop all but about `limit` offers; returns how many are left, and the worst of them."""
    if offered <= limit:
        return offered, 0.0
    store(paths.offers, offered, splat(0.0))
    count = select_best(paths.offers[: offered + LANES - 1 & -LANES], limit, 0.0, paths.chosen)
    worst = _NEVER
    for index in range(count):
        at = paths.chosen[index]
        paths.offers[index], paths.origins[index] = paths.offers[at], paths.origins[at]
        worst = min(worst, paths.offers[index])
    return count, worst


@inline_kernel
def take_offers(bit: int, count: int, paths: Written[WidePaths]) -> None:
    m = paths.rows.shape[2]
    for index in range(count):
        origin = paths.origins[index]
        parent, rows = paths.rows[~bit & 1, origin >> m + 1], paths.rows[bit & 1, index]
        for higher in range(bit + 1, m):
            rows[higher] = parent[higher]
        rows[bit] = origin & (2 << m) - 1 | known_part(parent, bit)
        paths.metrics[bit & 1, index] = paths.offers[index]


@kernel
def read_wide_path(
    table: ShiftTable,
    paths: WidePaths,
    index: int,
    couplings: Written[np.ndarray],
    phasors: Written[np.ndarray],
) -> None:
    """The couplings and each bit's phasor, in the slot's own order of the bits."""
    rows, m = paths.rows[0, index], len(table.basis)
    ramp = phasor(-table.delta[0])
    for bit in range(m):
        column = turns = 0
        for part in range(m):
            if table.basis[bit] >> part & 1:
                turns += (rows[part] >> part & 1) + 2 * ((rows[part] >> m) + (column >> part))
                column ^= rows[part]
        phasors[bit], couplings[bit] = ramp * quarter_turns(turns), 0
        for other in range(m):
            couplings[bit] |= (bit_count(column & table.basis[other]) & (other != bit)) << other
        ramp *= ramp
