"""The search stage: findPb's layers as a list search, which yields P's off-diagonal part.

Each layer folds a path's sequence in half along one index bit, with the Walsh pattern and the
phase that keep the most energy. The phase is free, so the delay cannot disturb the search. Paths
lie across the vector lanes, and the first eight each take the bits in another order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.instructions import bit_count, lowest_bit
from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import (
    LANES,
    aligned_zeros,
    as_integers,
    at_least,
    conj,
    gather,
    lane_numbers,
    largest_part,
    load,
    maximum,
    multiply_add,
    peak,
    power,
    quotient,
    real_part,
    root,
    shuffle,
    splat,
    store,
    walsh,
    where_at_least,
    where_greater,
)
from ..core.transforms import walsh_hadamard

MAX_STREAMS = 8
_ORDER_SETS = 16  # a slot's searches take these in turn, so that a new try is a different one
_HOPEFUL = 0.5  # share of the best path's energy, below which a path is not kept
_BISECTIONS = 10  # place the cut within 0.1 % of the best metric
_FULL_ENOUGH = 8  # a list that lacks at most one path in this many is not worth another bisection


class Paths(NamedTuple):
    """The search's memory. Entry j of path `lane`, among `width` paths, is at j * width + lane."""

    streams: np.ndarray  # (MAX_STREAMS, 2, N) the input
    orders: np.ndarray  # (sets, 8, m) the bit that each position of a path's index stands for
    places: np.ndarray  # (sets, N * 8) where in the input each entry of the first paths is
    sequences: np.ndarray  # (2, MAX_STREAMS, 2, size): this layer's and the next's
    spectrum: np.ndarray  # (2, size)
    metrics: np.ndarray  # (size,)
    chosen: np.ndarray  # (widest,)
    energies: np.ndarray  # (widest,)
    parents: np.ndarray  # (m, widest), for each bit position folded
    patterns: np.ndarray  # (m, widest)
    rotations: np.ndarray  # (m, 2, widest)


def new_paths(m: int, widest: int) -> Paths:
    orders = np.empty((_ORDER_SETS, LANES, m), np.int64)
    for index, lane in np.ndindex(_ORDER_SETS, LANES):
        first = (index * LANES + lane) % m
        rest = sorted(set(range(m)) - {first}, key=lambda bit: hash((bit, lane, index)))
        orders[index, lane] = [*rest, first]
    bits = np.arange(1 << m)[:, None] >> np.arange(m) & 1
    places = np.einsum("nk,slk->snl", bits, 1 << orders).reshape(_ORDER_SETS, -1)
    size = max(LANES << m, widest << (m - 1))
    return Paths(
        aligned_zeros(MAX_STREAMS, 2, 1 << m),
        orders,
        np.ascontiguousarray(places, np.int32),
        aligned_zeros(2, MAX_STREAMS, 2, size + 16),  # the 16 spreads the rows over cache sets
        aligned_zeros(2, size + 16),
        aligned_zeros(size),
        np.zeros(widest, np.int32),
        aligned_zeros(widest),
        np.zeros((m, widest), np.int32),
        np.zeros((m, widest), np.int32),
        aligned_zeros(m, 2, widest),
    )


@kernel
def list_search(
    paths: Written[Paths], streams: int, order_set: int, width: int, wanted: int, synchronous: bool
) -> int:
    """Search the first `streams` streams with `width` paths; returns how many, up to `wanted`,
    `read_path` can then give."""
    start_paths(paths, streams, order_set)
    count = lanes = LANES
    for position in range(len(paths.parents) - 1, -1, -1):
        sequences, half = paths.sequences[position & 1, :streams], lanes << position
        correlate_halves(sequences, half, paths.spectrum)
        walsh_hadamard(paths.spectrum, half, lanes)
        for at in range(0, half, LANES):
            value = load(paths.spectrum, at)
            gain = largest_part(value) if synchronous else root(power(value) + 1e-30)
            store(paths.metrics, at, load(paths.energies, at & (lanes - 1)) + 2.0 * gain)
        limit = width if position else wanted
        count = select_best(paths.metrics[:half], limit, _HOPEFUL, paths.chosen)
        folded_lanes = LANES
        while folded_lanes < count:
            folded_lanes *= 2
        extend_paths(paths, position, count, lanes, folded_lanes, synchronous)
        if position:
            fold(paths, streams, position, lanes, folded_lanes)
        lanes = folded_lanes
    return count


@kernel
def greedy_search(paths: Written[Paths], order_set: int, synchronous: bool) -> int:
    """As `list_search` on one stream for one chirp, but each first path goes on alone.

    That needs no selection across the lanes, and is enough for a chirp that stands out.
    """
    start_paths(paths, 1, order_set)
    m, spectrum, energies = len(paths.parents), paths.spectrum, splat(0.0)
    row = paths.sequences[(m - 1) & 1, 0]
    for position in range(m - 1, -1, -1):
        half = LANES << position
        for at in range(0, half, LANES):
            store(spectrum, at, load(row, half + at) * conj(load(row, at)))
        walsh_hadamard(spectrum, half, LANES)
        highest, chosen, best = splat(-1.0), splat(0.0), splat(0j)
        for pattern in range(1 << position):
            value = load(spectrum, pattern * LANES)
            gain = largest_part(value) if synchronous else power(value)
            chosen = where_greater(gain, highest, pattern, chosen)
            best, highest = where_greater(gain, highest, value, best), maximum(gain, highest)
        if synchronous:
            real = real_part(best) + 0j
            best = where_greater(power(real), power(best - real), real, best - real)
        size = root(power(best + 1e-15) + 1e-37)
        rotation, patterns = (best + 1e-15) * quotient(1.0, size), as_integers(chosen)
        energies += size
        store(paths.parents[position], 0, lane_numbers())
        store(paths.patterns[position], 0, patterns)
        store(paths.rotations[position], 0, rotation)
        for j in range(1 << position):
            upper = load(row, half + j * LANES) * walsh(patterns, j)
            store(row, j * LANES, multiply_add(upper, conj(rotation), load(row, j * LANES)))
    lane = lowest_bit(at_least(energies, peak(energies))) & LANES - 1
    paths.parents[0, 0], paths.patterns[0, 0] = lane, 0
    for part in range(2):
        paths.rotations[0, part, 0] = paths.rotations[0, part, lane]
    return 1


@inline_kernel
def start_paths(paths: Written[Paths], streams: int, order_set: int) -> None:
    """Eight paths, each with the streams' entries in its own order of the bits."""
    m, places = len(paths.parents), paths.places[order_set]
    for stream in range(streams):
        source, first = paths.streams[stream], paths.sequences[(m - 1) & 1, stream]
        for at in range(0, len(places), LANES):
            store(first, at, gather(source, 0, load(places, at)))
    store(paths.energies, 0, splat(streams))


@kernel
def correlate_halves(sequences: np.ndarray, half: int, out: Written[np.ndarray]) -> None:
    """out = upper half * conj(lower half), summed over the streams."""
    for stream in range(len(sequences)):
        sequence = sequences[stream]
        for at in range(0, half, LANES):
            product = load(sequence, half + at) * conj(load(sequence, at))
            store(out, at, load(out, at) + product if stream else product)


@kernel
def select_best(metrics: np.ndarray, limit: int, least: float, chosen: Written[np.ndarray]) -> int:
    """Put the places of the largest metrics, at most `limit`, in `chosen`; returns how many.

    None is below the share `least` of the best. Bisecting on the cut has no branches to
    mispredict, which makes it quicker than a sort.
    """
    best = splat(0.0)
    for at in range(0, len(metrics), LANES):
        best = maximum(best, load(metrics, at))
    high = peak(best)
    low = high * np.float32(least)
    for _ in range(_BISECTIONS if limit > 1 else 0):
        cut, above = (low + high) * np.float32(0.5), 0
        for at in range(0, len(metrics), LANES):
            above += bit_count(at_least(load(metrics, at), cut))
        low, high = (cut, high) if above > limit else (low, cut)
        if limit - limit // _FULL_ENOUGH <= above <= limit:
            break
    count = 0
    for first in range(0, len(metrics), 64):
        flags = 0
        for at in range(first, min(first + 64, len(metrics)), LANES):
            flags |= at_least(load(metrics, at), high) << (at - first)
        while flags and count < limit:
            chosen[count] = first + lowest_bit(flags)
            flags &= flags - 1
            count += 1
    return count


@kernel
def extend_paths(
    paths: Written[Paths],
    position: int,
    count: int,
    lanes: int,
    folded_lanes: int,
    synchronous: bool,
) -> None:
    """Note each chosen path's parent, Walsh pattern and phase. Spare lanes can never win."""
    shift, rotations = lowest_bit(lanes), paths.rotations[position]
    for lane in range(folded_lanes):
        at = paths.chosen[lane] if lane < count else 0
        real, imag = paths.spectrum[0, at], paths.spectrum[1, at]
        is_real = abs(real) > abs(imag)
        rotations[0, lane] = 0 if synchronous and not is_real else real
        rotations[1, lane] = 0 if synchronous and is_real else imag
        paths.parents[position, lane] = at & (lanes - 1)
        paths.patterns[position, lane] = at >> shift
        paths.energies[lane] = paths.metrics[at] if lane < count else -1e30
    for lane in range(0, folded_lanes, LANES):
        rotation = load(rotations, lane) + 1e-15
        store(rotations, lane, rotation * quotient(1.0, root(power(rotation) + 1e-37)))


@kernel
def fold(paths: Written[Paths], streams: int, position: int, lanes: int, folded_lanes: int) -> None:
    """Each new path's sequence: its parent's lower half plus its upper half, turned to match."""
    half = lanes << position
    for stream in range(streams):
        source = paths.sequences[position & 1, stream]
        folded = paths.sequences[~position & 1, stream]
        for lane in range(0, folded_lanes, LANES):
            parents = load(paths.parents[position], lane)
            patterns = load(paths.patterns[position], lane)
            rotation = conj(load(paths.rotations[position], lane))
            for j in range(1 << position):
                lower = shuffle(load(source, j * lanes), parents)
                upper = shuffle(load(source, half + j * lanes), parents)
                for group in range(LANES, lanes, LANES):
                    lower = replace_from(lower, parents, group, load(source, j * lanes + group))
                    upper = replace_from(
                        upper, parents, group, load(source, half + j * lanes + group)
                    )
                store(
                    folded, j * folded_lanes + lane, lower + upper * rotation * walsh(patterns, j)
                )


@inline_kernel
def replace_from(vector: Any, parents: Any, group: int, entries: Any) -> Any:
    """`vector`, but with the parent's entry in each lane whose parent is `group` or later."""
    return where_at_least(parents, group, shuffle(entries, parents), vector)


@kernel
def read_path(
    paths: Paths,
    order_set: int,
    lane: int,
    couplings: Written[np.ndarray],
    phasors: Written[np.ndarray],
) -> None:
    """The couplings and each bit's phasor along one of the paths that the search kept."""
    m, first = len(paths.parents), lane
    for position in range(m):
        first = paths.parents[position, first]
        couplings[position] = 0
    order = paths.orders[order_set, first]
    for position in range(m):
        bit, pattern = order[position], paths.patterns[position, lane]
        rotation = paths.rotations[position, :, lane]
        phasors[bit] = complex(rotation[0], rotation[1])
        for lower in range(position):
            coupled = pattern >> lower & 1
            couplings[bit] |= coupled << order[lower]
            couplings[order[lower]] |= coupled << bit
        lane = paths.parents[position, lane]
