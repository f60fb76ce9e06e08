"""The acceptance stage: whether a chirp is real, judged against the residual's own level."""

from __future__ import annotations

import numpy as np

from ...compiled.kernels import inline_kernel, kernel
from .algebra import TINY, correlate, inner, squared
from .state import State

_FAR_BELOW = 5  # ratio of powers
_BUSY = 4  # devices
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
    """Whether the device looks like what cancelling a stronger one has left behind."""
    device = state.devices[index]
    # What a delay spills past the prefix may land in the next slot. It is brief, so it matches
    # only the few chirps that are smooth across the band. Below m = 5 that is too many.
    is_smooth = state.settings[0].m >= 5 and device.couplings[0] | device.couplings[1] == 0
    for slot in device.slots:
        for near in range(max(slot - is_smooth, 0), min(slot + is_smooth + 1, len(state.slots))):
            for other in state.members[near, : state.slots[near].count]:
                theirs = state.devices[other].slots
                same_slots = (
                    near == slot and theirs[0] ^ theirs[1] == device.slots[0] ^ device.slots[1]
                )
                if other != index and same_slots and is_echo_or_distortion(state, index, other):
                    return True
                if is_smooth and is_spill(state, index, other):
                    return True
    return False


@inline_kernel
def power_ratio(state: State, stronger: int, weaker: int) -> float:
    a, b = state.gains[0, stronger, 0], state.gains[0, weaker, 0]
    return inner(a, a).real / (inner(b, b).real + TINY)


@inline_kernel
def is_weak(state: State, index: int) -> bool:
    return state.devices[index].strength < 4 * state.settings[0].report_levels[0]


@kernel
def is_spill(state: State, index: int, other: int) -> bool:
    is_far_below = power_ratio(state, other, index) > _FAR_BELOW
    return is_far_below and (is_weak(state, index) or is_aligned(state, other, index))


@kernel
def is_echo_or_distortion(state: State, index: int, other: int) -> bool:
    """Of a device in the same slots: an echo has its couplings, and distortion its direction."""
    settings, suspect = state.settings[0], state.devices[other]
    ratio, size = power_ratio(state, other, index), state.residual.shape[3]
    # Below m = 5 there are so few couplings that real devices often share them.
    if ratio > (1 if settings.m >= 5 else 30) and same_family(state, index, other):
        return True
    if ratio <= _FAR_BELOW or not is_aligned(state, other, index):
        return False
    is_impaired = suspect.terms > 1 or suspect.cfo**2 > 25 * suspect.cfo_variance
    if settings.copies == 1 or len(state.slots) < 16:  # sharing slots is then nothing unusual
        return is_impaired and state.devices[index].strength < 8 * size
    return is_impaired or (state.residual.shape[1] > 2 and is_weak(state, index))


@kernel
def is_aligned(state: State, index: int, other: int) -> bool:
    """Whether the other device's gains point the way of one of this one's first two terms."""
    overlap, gains = 0.0, state.gains[0, other, 0]
    for term in range(min(state.devices[index].terms, 2)):
        theirs = state.gains[term, index, 0]
        overlap = max(overlap, squared(inner(theirs, gains)) / (inner(theirs, theirs).real + TINY))
    return overlap > 0.6 * inner(gains, gains).real


@kernel
def required_strength(state: State) -> float:
    """The strength at which a chirp is as likely as nothing. It is higher on a silent air."""
    settings, certain = state.settings[0], 0
    for index in range(settings.devices):
        device = state.devices[index]
        certain += device.alive and device.strength > settings.report_levels[1]
    return settings.report_levels[int(certain < _BUSY)]


@kernel
def confidence(state: State, index: int, report_level: float) -> float:
    """The log-likelihood margin over the next best reading, which may be that nothing is there."""
    device = state.devices[index]
    # The beam was fitted to this reading, which gives it a head start that grows with the antennas.
    margin = device.margin - _HEAD_START * (state.residual.shape[1] - 1)
    return min(max(margin, 0.0), device.strength - report_level)
