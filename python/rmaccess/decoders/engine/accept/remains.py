"""Telling what cancelling a stronger device has left behind from a device of its own."""

from __future__ import annotations

from ....compiled.kernels import inline_kernel, kernel
from ..core.algebra import (
    TINY,
    inner,
    squared,
)
from ..core.found import Found
from ..core.model import Model
from ..core.strength import Levels
from .twins import same_family

_FAR_BELOW = 5  # ratio of powers; a device's remains are at least this much weaker
_MANY_FAMILIES = 5  # from this m on, real devices seldom share their couplings
_ECHO_AMONG_FEW = 30  # below that m, an echo must be this much weaker to be taken for one
_WEAK = 4  # times the report level
_ALIGNED = 0.6  # share of the power along the stronger device's direction
_SURE_CFO = 5**2  # squared deviations
_REMAINS_SNR = 8  # per subcarrier; remains are spread over many chirps, so none stands out further


@kernel
def is_remains(model: Model, levels: Levels, found: Found, index: int) -> bool:
    device = found.devices[index]
    is_weak = device.strength < _WEAK * levels.report
    # What a delay spills past the prefix may land in the next slot. It is brief, so it matches
    # only the few chirps that are smooth across the band.
    is_smooth = model.m >= _MANY_FAMILIES and device.couplings[0] | device.couplings[1] == 0
    for slot in device.slots:
        for near in range(max(slot - is_smooth, 0), min(slot + is_smooth + 1, len(found.counts))):
            for other in found.members[near, : found.counts[near]]:
                theirs = found.devices[other].slots
                same_distance = theirs[0] ^ theirs[1] == device.slots[0] ^ device.slots[1]
                shares_slots = other != index and near == slot and same_distance
                if shares_slots and is_echo_or_distortion(model, found, index, other, is_weak):
                    return True
                if is_smooth and is_spill(found, index, other, is_weak):
                    return True
    return False


@inline_kernel
def power_ratio(found: Found, stronger: int, weaker: int) -> float:
    a, b = found.gains[0, stronger, 0], found.gains[0, weaker, 0]
    return inner(a, a).real / (inner(b, b).real + TINY)


@kernel
def is_spill(found: Found, index: int, other: int, is_weak: bool) -> bool:
    is_far_below = power_ratio(found, other, index) > _FAR_BELOW
    return is_far_below and (is_weak or is_aligned(found, other, index))


@kernel
def is_echo_or_distortion(
    model: Model, found: Found, index: int, other: int, is_weak: bool
) -> bool:
    """Of a device in the same slots: an echo has its couplings, and distortion its direction."""
    device, suspect = found.devices[index], found.devices[other]
    ratio = power_ratio(found, other, index)
    echo_ratio = 1 if model.m >= _MANY_FAMILIES else _ECHO_AMONG_FEW
    if ratio > echo_ratio and same_family(model.m, device, suspect):
        return True
    if ratio <= _FAR_BELOW or not is_aligned(found, other, index):
        return False
    is_impaired = suspect.terms > 1 or suspect.cfo**2 > _SURE_CFO * suspect.cfo_variance
    if model.copies == 1 or model.has_few_slots:  # sharing slots is then nothing unusual
        return is_impaired and device.strength < _REMAINS_SNR << model.m
    return is_impaired or (found.gains.shape[3] > 2 and is_weak)


@kernel
def is_aligned(found: Found, index: int, other: int) -> bool:
    """Whether the other device's gains point the way of one of this one's first two terms."""
    overlap, gains = 0.0, found.gains[0, other, 0]
    for term in range(min(found.devices[index].terms, 2)):
        theirs = found.gains[term, index, 0]
        overlap = max(overlap, squared(inner(theirs, gains)) / (inner(theirs, theirs).real + TINY))
    return overlap > _ALIGNED * inner(gains, gains).real
