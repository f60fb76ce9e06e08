"""The acceptance stage: whether a chirp is real, judged against the residual's own level."""

from __future__ import annotations

import numpy as np

from .algebra import TINY, correlate, inner, squared
from .compiler import inline_kernel, kernel
from .state import State

_HEAD_START = 0.15  # the share of the energy by which neighbouring readings differ


def strength_level(bits: float, antennas: int, samples: int) -> float:
    """The strength that noise alone exceeds once in 2**bits readings of `samples` subcarriers."""
    from scipy.special import betainc

    # Half a dimension more for the free rotation between the copies. The noise level is itself
    # estimated, from the samples and from the other antennas.
    freedom, strengths = samples + antennas - 3, np.geomspace(1, 1e6, 2000)
    chances = betainc(freedom, antennas + 0.5, freedom / (freedom + strengths))
    return float(strengths[np.count_nonzero(chances[:-1] > 2.0**-bits)])


@inline_kernel
def joint_strength(amplitudes: tuple[float, float], precisions: tuple[float, float]) -> float:
    """Energy over noise for one amplitude in both slots; 0 if one slot clearly lacks the chirp."""
    both = precisions[0] + precisions[1] + TINY
    gap = amplitudes[0] - amplitudes[1]
    if (
        min(amplitudes) < 0.3 * max(amplitudes)
        and gap**2 * precisions[0] * precisions[1] > 8 * both
    ):
        return 0.0
    return (amplitudes[0] * precisions[0] + amplitudes[1] * precisions[1]) ** 2 / both


@inline_kernel
def same_family(state: State, index: int, other: int) -> bool:
    """Whether two devices of one slot differ only in b, P's diagonal and the delay."""
    ours, theirs = state.devices[index].couplings, state.devices[other].couplings
    difference = 0
    for bit in range(state.settings[0].m):
        difference |= ours[bit] ^ theirs[bit]
    return difference == 0


@kernel
def find_twin(state: State, index: int) -> int:
    """An older device that this one is merely another reading of; -1 if there is none."""
    device, size = state.devices[index], state.residual.shape[3]
    slot = device.slots[0]
    for other in state.members[slot, : state.slots[slot].count]:
        if other != index and same_family(state, index, other):
            theirs = state.signatures[other, int(state.devices[other].slots[0] != slot)]
            if squared(correlate(state.signatures[index, 0], theirs, 0, size)) > 0.6 * size**2:
                return other
    return -1


@kernel
def is_remains(state: State, index: int) -> bool:
    """Whether the device looks like what cancelling a stronger one has left behind.

    An echo has the stronger device's slots and couplings. Distortion has its slots and direction.
    What a delay spills past the prefix has its direction, may be in the next slot, and is brief:
    it matches only the few chirps that are smooth across the band.
    """
    settings, device, gains = state.settings[0], state.devices[index], state.gains[0, index, 0]
    own = inner(gains, gains).real + TINY
    # Below m = 5 there are so few couplings that they tell nothing.
    is_smooth = settings.m >= 5 and device.couplings[0] | device.couplings[1] == 0
    # With few slots everyone shares them, so a chirp that stands well clear is trusted.
    is_clear = len(state.slots) < 16 and device.strength > 8 * state.residual.shape[3]
    for slot in device.slots:
        for near in range(max(slot - is_smooth, 0), min(slot + is_smooth + 1, len(state.slots))):
            for other in state.members[near, : state.slots[near].count]:
                suspect, theirs = state.devices[other], state.gains[0, other, 0]
                ratio = inner(theirs, theirs).real / own
                spacing = suspect.slots[0] ^ suspect.slots[1]
                same_slots = near == slot and spacing == device.slots[0] ^ device.slots[1]
                dominates = other != index and ratio > (1 if settings.m >= 5 else 30)
                if same_slots and dominates and same_family(state, index, other):
                    return True
                distorts = same_slots and not is_clear and (suspect.terms > 1 or suspect.cfo != 0)
                if (is_smooth or distorts) and ratio > 5 and is_aligned(state, other, gains):
                    return True
    return False


@kernel
def is_aligned(state: State, index: int, gains: np.ndarray) -> bool:
    """Whether `gains` point the way of one of the device's first two terms."""
    overlap = 0.0
    for term in range(min(state.devices[index].terms, 2)):
        theirs = state.gains[term, index, 0]
        overlap = max(overlap, squared(inner(theirs, gains)) / (inner(theirs, theirs).real + TINY))
    return overlap > 0.6 * inner(gains, gains).real


@kernel
def confidence(state: State, index: int) -> float:
    """The log-likelihood margin over the next best reading, which may be that nothing is there."""
    settings, device = state.settings[0], state.devices[index]
    # The beam was fitted to this reading, which gives it a head start that grows with the antennas.
    margin = device.margin - _HEAD_START * (state.residual.shape[1] - 1)
    return min(max(margin, 0.0), device.strength - settings.report_level)
