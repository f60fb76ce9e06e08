"""How sure a reading is."""

from __future__ import annotations

from ....compiled.kernels import kernel
from ..core.found import DROPPED, Found
from ..core.strength import Levels

_BUSY = 4  # certain devices, from which a frame is not a silent one
_HEAD_START = 0.15  # the share of the energy by which neighbouring readings differ


@kernel
def required_strength(levels: Levels, found: Found) -> float:
    """The strength at which a chirp is as likely as nothing. It is higher on a silent air."""
    certain = 0
    for index in range(found.used[0]):
        device = found.devices[index]
        certain += device.status != DROPPED and device.strength > levels.report_alone
    return levels.report if certain >= _BUSY else levels.report_alone


@kernel
def confidence(found: Found, index: int, report_level: float) -> float:
    """The log-likelihood margin over the next best reading, which may be that nothing is there."""
    device, antennas = found.devices[index], found.gains.shape[3]
    # The beam was fitted to this reading, which gives it a head start that grows with the antennas.
    margin = device.margin - _HEAD_START * (antennas - 1)
    return min(max(margin, 0.0), device.strength - report_level)
