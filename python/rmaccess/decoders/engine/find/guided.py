"""The guided search: for a chirp of a device whose response, delay and frequency are known.

A matched filter leaves one stream for each slot, with no delay, so each layer chooses among
quarter turns and not a free phase. The two slots that hold the chirp correlate whatever it is.
That finds them, and the phase at which to add them, before the search and so for 3 dB more.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....compiled.kernels import Scratch, Written, inline_kernel, kernel
from ....compiled.vectors import LANES, aligned_zeros, conj, load, multiply_add, splat, store
from ....waveform.chirp_rows import write_chirp
from ....waveform.format import Format
from ..core.algebra import (
    TINY,
    add_scaled,
    correlate,
    energy,
    magnitude,
    set_scaled,
    squared,
    unit,
)
from ..core.chirps import other_slot, packed_turns, set_check_bit, write_tone
from ..core.found import DEVICE, same_family
from ..core.model import Model
from ..core.residual import Residual, usual_level
from ..core.strength import faded_strength, joint_strength, noise_beside, strength_level
from ..fit.nearest import best_nearest, toggle
from ..fit.signature import shift_frequency
from .search import Paths, list_search, new_paths, read_path, select_best

GUESSES = 4  # kept from a search, for the parity and the CRC to choose among
_WIDTH, _CLIMBS = 64, 3
_LOUDEST = 32  # slots, among which one of the chirp's is taken to be
LOUD = 1.5  # times the noise's energy; a louder slot is scaled down, or it would pair with all
_SURE_BITS = 16  # the search ends on a chirp that noise gives once in 2**16 searches

GUIDE = np.dtype(
    [
        ("device", "i8"),  # a chirp to read again, if any
        ("delta", "f8"),
        ("cfo", "f8"),
        ("tries", "i8"),  # pairs of slots
        ("round", "i8"),  # each takes the bits in other orders
    ],
    align=True,
)
PAIR = np.dtype([("merit", "f8"), ("slots", "i8", 2), ("overlap", "c16")], align=True)


class Guide(NamedTuple):
    """The search's input, its memory and its output."""

    response: np.ndarray  # (antennas, 2, N) without the delay; its power over the antennas is 1
    known: np.ndarray  # (1,) GUIDE
    sure: float  # the strength at which the search ends
    heard: np.ndarray  # (slots, 2, N) through the matched filter, in noise of power 1
    energies: np.ndarray  # (slots, or 8) of those
    loudest: np.ndarray
    pairs: np.ndarray  # PAIR: each of those with its best partner, the primary first
    rows: np.ndarray  # (2, 2, N)
    leakage: np.ndarray  # row of 2N
    paths: Paths
    guesses: np.ndarray  # (GUESSES + 1,) DEVICE: the strongest first, and one to write in


def new_guide(fmt: Format, antennas: int) -> Guide:
    size, energies = fmt.subcarriers, aligned_zeros(max(fmt.slots, LANES))
    energies[fmt.slots :] = -1  # below any slot's, so never chosen
    return Guide(
        aligned_zeros(antennas, 2, size),
        np.zeros(1, GUIDE),
        strength_level(fmt.sub_block_bits + _SURE_BITS, 1, fmt.copies * size),
        aligned_zeros(fmt.slots, 2, size),
        energies,
        np.zeros(_LOUDEST, np.int32),
        np.zeros(_LOUDEST, PAIR),
        aligned_zeros(2, 2, size),
        aligned_zeros(2, 2 * size),
        new_paths(fmt.m, _WIDTH),
        np.zeros(GUESSES + 1, DEVICE),
    )


@kernel
def guided_search(
    model: Model, residual: Residual, suspects: np.ndarray, guide: Written[Guide]
) -> None:
    """Fill the guesses; one of strength 0 is none. suspects: the only slots to try, if any."""
    known, pairs, paths = guide.known[0], guide.pairs, guide.paths
    guess = guide.guesses[GUESSES]
    couplings, phasors = guess.couplings[: model.m], guess.phasors[: model.m]
    match_filter(model, residual, guide)
    count = select_best(guide.energies, _LOUDEST, 0.0, guide.loudest)
    tries = known.tries
    for index in range(len(suspects)):
        guide.loudest[index], count, tries = suspects[index], index + 1, index + 1
    for index in range(count):
        next_partner(model, guide.loudest[index], 1 / TINY, pairs[index], guide)
    for rank in range(GUESSES):
        guide.guesses[rank].strength = 0.0
    for attempt in range(tries if count else 0):
        best = 0
        for index in range(count):
            best = index if pairs[index].merit > pairs[best].merit else best
        add_copies(model, pairs[best], guide)
        primary, secondary = pairs[best].slots[0], pairs[best].slots[1]
        for index in range(count):
            pair = pairs[index]
            if pair.slots[0] == primary and pair.slots[1] == secondary:
                next_partner(model, guide.loudest[index], pair.merit, pair, guide)
        order_set = (known.round * known.tries + attempt) % len(paths.orders)
        lanes = list_search(paths, 1, order_set, _WIDTH, _WIDTH, True)
        best_lane = np.argmax(paths.energies[:lanes])
        for lane in range(lanes):
            read_path(paths, order_set, lane, couplings, phasors)
            if lane == best_lane:
                climb_to_nearest(paths.streams[0], couplings, phasors, guide.rows)
            if hear_guess(model, primary, guide):
                rank_guess(model, guide.guesses)
        if guide.guesses[0].strength > guide.sure:
            break


@kernel
def match_filter(model: Model, residual: Residual, guide: Written[Guide]) -> None:
    known, summed, ramp, size = guide.known[0], guide.rows[0], guide.rows[1], 1 << model.m
    noise = usual_level(residual) * size
    write_tone(known.delta, ramp)
    for slot in range(len(guide.heard)):
        heard, Y = guide.heard[slot], residual.rows[slot]
        for n in range(0, size, LANES):
            value = splat(0j)
            for antenna in range(len(Y)):
                response = conj(load(guide.response[antenna], n))
                value = multiply_add(load(Y[antenna], n), response, value)
            store(summed if known.cfo else heard, n, value)
        if known.cfo:
            shift_frequency(model, summed, -known.cfo, heard, guide.leakage)
        whole = energy(heard)
        scale = np.sqrt(size / max(noise, whole / LOUD, residual.slots[slot].floor))
        for n in range(0, size, LANES):
            store(heard, n, load(heard, n) * load(ramp, n) * scale)
        guide.energies[slot] = whole * scale**2


@kernel
def next_partner(
    model: Model, slot: int, below: float, pair: Written[Any], guide: Scratch[Guide]
) -> None:
    """The slot, and the order of the two, under which their sum has the most energy.

    below: the merit of the last try. With no partner left, the slot is due again at half of that.
    """
    heard, turned, size = guide.heard, guide.rows[0], 1 << model.m
    pair.slots[0] = pair.slots[1] = slot
    pair.merit, pair.overlap = min(guide.energies[slot], below / 2), 0j
    set_check_bit(heard[slot], turned)
    for other in range(len(heard) if model.copies == 2 else 0):
        ahead = correlate(heard[other], turned, 0, size)
        behind = (1 + 1j) * correlate(heard[other], heard[slot], 0, size) - 1j * ahead
        is_primary = squared(ahead) > squared(behind)
        overlap = ahead if is_primary else behind.conjugate()
        merit = guide.energies[slot] + guide.energies[other] + 2 * magnitude(overlap)
        if other != slot and pair.merit < merit < below:
            pair.merit, pair.overlap = merit, overlap
            pair.slots[int(is_primary)], pair.slots[int(not is_primary)] = other, slot


@inline_kernel
def add_copies(model: Model, pair: Any, guide: Written[Guide]) -> None:
    """Make the pair's sum the stream to search, as its secondary slot would have it."""
    stream, first, second = guide.paths.streams[0], pair.slots[0], pair.slots[1]
    if model.copies == 1:
        set_scaled(stream, 1 + 0j, guide.heard[first])
    else:
        set_check_bit(guide.heard[first], stream)
        add_scaled(stream, unit(pair.overlap).conjugate(), guide.heard[second])
    set_scaled(stream, complex(1 / np.sqrt(energy(stream) + TINY)), stream)


@kernel
def climb_to_nearest(
    stream: np.ndarray,
    couplings: Written[np.ndarray],
    phasors: Written[np.ndarray],
    rows: Scratch[np.ndarray],
) -> None:
    """A search that ends on a near miss has half of the chirp's energy, and looks like a find."""
    flat = rows[0]
    for _ in range(_CLIMBS):
        write_chirp(couplings, phasors, 1 + 0j, flat)
        for n in range(0, flat.shape[1], LANES):
            store(flat, n, load(stream, n) * conj(load(flat, n)))
        u, turn = best_nearest(flat, 1, rows[1])
        if u == 0:
            break
        toggle(couplings, u)
        for bit in range(len(phasors)):
            phasors[bit] *= turn if u >> bit & 1 else 1


@kernel
def hear_guess(model: Model, primary: int, guide: Written[Guide]) -> bool:
    """Complete the last guess from its path; returns whether it is a chirp that the format has."""
    guess, m = guide.guesses[GUESSES], model.m
    couplings, phasors = guess.couplings[:m], guess.phasors[:m]
    phasors[m - 1] *= -1j if model.copies == 2 else 1 + 0j
    for bit in range(m):
        turn = phasors[bit]
        guess.turns[bit] = (abs(turn.imag) > abs(turn.real)) + 2 * (turn.real + turn.imag < 0)
    if (guess.turns[0] and not model.synchronous) or guess.turns[m - 1] % model.copies:
        return False
    guess.slots[0] = guess.slots[1] = primary
    write_chirp(couplings, phasors, 1 + 0j, guide.rows[0])
    first, precision = chirp_power(guide.heard[primary], guide.rows[0])
    guess.strength = first * precision
    if model.copies == 2:
        guess.slots[1] = other_slot(couplings, primary, len(guide.heard))
        set_check_bit(guide.rows[0], guide.rows[1])
        second, other = chirp_power(guide.heard[guess.slots[1]], guide.rows[1])
        guess.strength = max(
            joint_strength((np.sqrt(first), np.sqrt(second)), (precision, other)),
            faded_strength((first, second), (precision, other), 1),
        )
    return True


@inline_kernel
def chirp_power(heard: np.ndarray, chirp: np.ndarray) -> tuple[float, float]:
    """The chirp's power in a slot, and the strength for each unit of power."""
    size = chirp.shape[1]
    power = squared(correlate(heard, chirp, 0, size)) / size**2
    return power, size / noise_beside(heard, power, TINY)


@kernel
def rank_guess(model: Model, guesses: Written[np.ndarray]) -> None:
    """Put the last guess in its place among the others, unless it is one of them."""
    new, place = guesses[GUESSES], GUESSES - 1
    for rank in range(GUESSES):
        old = guesses[rank]
        is_same = old.slots[0] == new.slots[0] and same_family(model.m, old, new)
        is_same &= packed_turns(old.turns[: model.m]) == packed_turns(new.turns[: model.m])
        if is_same and old.strength > 0:
            return
    if new.strength > guesses[place].strength:
        while place and new.strength > guesses[place - 1].strength:
            guesses[place] = guesses[place - 1]
            place -= 1
        guesses[place] = new
