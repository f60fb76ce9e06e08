"""The last reading of each device, under the delay profiles that the frame has shown.

A weak device cannot tell whether its channel is flat, but the strong ones around it can.
"""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ..core.found import DROPPED, Found, main_path
from ..core.model import Model
from ..core.residual import Residual
from ..fit.refit import FitScratch
from ..fit.rivals import rank_flat_rivals
from .agenda import Rules
from .membership import is_beyond_doubt, reread

_TELLING = 150  # strength from which a channel that looks flat is flat enough
_SEEN_TO_BE_FLAT = 600  # and from which no other profile could look so flat
_FLAT_AIR = 0.9  # share of flat channels, from which the flat reading's margin holds
_IN_DOUBT = 15  # margin below which a check may prefer a rival


@kernel
def learn_prior(usual: np.ndarray, found: Found, out: Written[np.ndarray]) -> None:
    """The share of devices with each profile. The `usual` shares count as one more device."""
    count = 1
    for profile in range(len(out)):
        out[profile] = usual[profile]
    for index in range(found.used[0]):
        device = found.devices[index]
        if device.status != DROPPED and device.strength > _TELLING:
            out[device.profile] += 1
            count += 1
    for profile in range(len(out)):
        out[profile] /= count


@kernel
def read_finally(
    model: Model,
    rules: Rules,
    has_checks: bool,
    residual: Written[Residual],
    found: Written[Found],
    prior: Scratch[np.ndarray],
    scratch: Scratch[FitScratch],
) -> None:
    learn_prior(rules.prior, found, prior)
    for index in range(found.used[0]):
        device = found.devices[index]
        if device.status == DROPPED:
            continue
        device.has_rivals, device.is_profiled = False, is_beyond_doubt(device)
        may_be_spread = prior[0] < _FLAT_AIR and device.strength < _SEEN_TO_BE_FLAT
        is_due = device.profile or device.looks_spread or may_be_spread
        if is_due and not device.is_profiled and main_path(model, found, index) == index:
            reread(model, prior, index, may_be_spread, residual, found, scratch)
        # Without delays, no other flat reading is anywhere near.
        is_in_doubt = device.margin < _IN_DOUBT and not (device.is_profiled or model.synchronous)
        if has_checks and is_in_doubt:
            rank_flat_rivals(model, device)
