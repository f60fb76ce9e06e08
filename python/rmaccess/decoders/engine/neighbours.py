"""Correcting a chirp that was taken for one of its nearest neighbours.

P + uu' keeps half the energy of P, so the search sometimes settles on it. A second copy in a
distant slot exposes that; with one copy or few slots, this step has to.
"""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import kernel
from ...compiled.vectors import LANES, bit_count, lane_numbers, load, power, total, walsh
from .algebra import squared
from .screen import other_slot
from .search import walsh_hadamard
from .state import State


@kernel
def move_to_neighbour(state: State, index: int, flat: np.ndarray, spectrum: np.ndarray) -> bool:
    """If a neighbour explains the de-chirped row `flat` better, take its couplings and phasors."""
    settings, device, size = state.settings[0], state.devices[index], flat.shape[1]
    for n in range(size):
        spectrum[0, n], spectrum[1, n] = flat[0, n], flat[1, n]
    walsh_hadamard(spectrum, size, LANES)
    # Against a neighbour, the row is i**(+-u.a): a constant and one Walsh function, equally strong.
    constant, best, best_u, turn = np.complex128(total(load(spectrum, 0))), 1.2, 0, 0j
    for block in range(0, size // settings.copies, LANES):  # the top bit would swap the copies
        entries = load(spectrum, block)
        if LANES * total(power(entries)) < 0.25 * squared(constant):
            continue
        for u in range(block, min(block + LANES, size // settings.copies)):
            value = total(entries * walsh(lane_numbers(), u))
            for sign in 1j, -1j:
                gain = squared(constant + sign * value) / (2 * squared(constant) + 1e-300)
                if gain > best and bit_count(u) > 1:
                    best, best_u, turn = gain, u, sign
    if best_u == 0:
        return False
    toggle(device.couplings[: settings.m], best_u)
    if settings.copies == 2:
        partner = other_slot(device.couplings[: settings.m], device.slots[0], len(state.slots))
        if partner != device.slots[1]:
            toggle(device.couplings[: settings.m], best_u)
            return False
    for bit in range(settings.m):
        device.phasors[bit] *= turn if best_u >> bit & 1 else 1
    return True


@kernel
def toggle(couplings: np.ndarray, u: int) -> None:
    for bit in range(len(couplings)):
        couplings[bit] ^= (u >> bit & 1) * (u & ~(1 << bit))
