"""The devices that have been found in a sub-block, and what is cancelled for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiled.kernels import Written, inline_kernel, kernel
from ....compiled.vectors import aligned_zeros
from ....waveform.format import Format
from .model import MAX_M

# A device's status.
DROPPED = 0  # it did not hold, and is back in the residual
UNREAD = 1  # cancelled as the search gave it
READ = 2
UNSETTLED = 3  # its last reading moved so far that it is to be read again at the next chance

DEVICE = np.dtype(
    [
        ("status", "i8"),
        ("slots", "i8", 2),  # primary, secondary
        ("couplings", "i8", MAX_M),
        ("phasors", "c16", MAX_M),
        ("centring", "c16"),  # the signature at n = 0, which makes its gains refer to n = N/2
        ("turns", "i8", MAX_M),  # 2 b + P's diagonal
        ("delta", "f8"),
        ("cfo", "f8"),  # as modelled, in subcarrier spacings
        ("cfo_estimate", "f8"),  # from the leakage between subcarriers alone, and its variance
        ("cfo_variance", "f8"),
        ("rotation", "f8"),  # of the channel from the primary slot to the secondary
        ("rotation_variance", "f8"),
        ("terms", "i8"),  # of the channel's polynomial across the band
        ("strength", "f8"),  # its energy over the residual's level, in both slots together
        ("margin", "f8"),  # log-likelihood over the next best b, diagonal and delay
        ("read_level", "f8"),  # the residual's level when it was last read
    ],
    align=True,
)
_MAX_PER_SLOT = 160  # bounds the work of fitting a slot's devices again
_MEMORY_BYTES = 128e6  # for each thread's devices


class Found(NamedTuple):
    devices: np.ndarray  # (capacity,) DEVICE
    used: np.ndarray  # (1,) rows of `devices`; dropped ones keep theirs
    members: np.ndarray  # (slots, most per slot) the devices in each slot
    counts: np.ndarray  # (slots,) how many those are
    signatures: np.ndarray  # (capacity, copies, 2, N)
    gains: np.ndarray  # (terms, capacity, copies, antennas) complex


def new_found(fmt: Format, antennas: int, terms: int) -> Found:
    size = fmt.subcarriers
    per_slot = min(size * 3 // 4, _MAX_PER_SLOT)
    device_bytes = fmt.copies * (8 * size + 16 * terms * antennas)
    capacity = min(2 * fmt.slots * per_slot // fmt.copies, int(_MEMORY_BYTES // device_bytes))
    return Found(
        np.zeros(capacity, DEVICE),
        np.zeros(1, np.int64),
        np.zeros((fmt.slots, per_slot), np.int64),
        np.zeros(fmt.slots, np.int64),
        aligned_zeros(capacity, fmt.copies, 2, size),
        np.zeros((terms, capacity, fmt.copies, antennas), complex),
    )


@inline_kernel
def is_full(found: Found, slot: int) -> bool:
    return found.counts[slot] == found.members.shape[1]


@kernel
def join_slots(found: Written[Found], index: int) -> None:
    for copy in range(found.signatures.shape[1]):
        slot = found.devices[index].slots[copy]
        found.members[slot, found.counts[slot]] = index
        found.counts[slot] += 1


@kernel
def leave_slots(found: Written[Found], index: int) -> None:
    for copy in range(found.signatures.shape[1]):
        slot = found.devices[index].slots[copy]
        members = found.members[slot]
        found.counts[slot] -= 1
        for position in range(found.counts[slot]):
            if members[position] == index:
                members[position] = members[found.counts[slot]]
