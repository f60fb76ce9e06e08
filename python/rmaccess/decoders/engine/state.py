"""The engine's working memory for one sub-block. Each thread has its own and reuses it.

Bit k here is the index bit of weight 2**k, which is a[m - 1 - k] in the air interface. A chirp is
its `couplings` (bit j of couplings[k] is P's entry for bits j and k) and one phasor for each bit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled.kernels import inline_kernel
from ...compiled.vectors import cycle_count

MAX_M = 12
MAX_STREAMS = 8
STAGES = ("load", "beams", "search", "screen", "refit", "touch up", "schedule", "report")
LOAD, BEAMS, SEARCH, SCREEN, REFIT, TOUCH_UP, SCHEDULE, REPORT = range(len(STAGES))

SETTINGS = np.dtype(
    [
        ("m", "i8"),
        ("copies", "i8"),
        ("synchronous", "?"),
        ("spacing", "f8"),
        ("symbol_length", "f8"),  # with its prefix, in FFT windows
        ("patience", "i8", 2),  # failed searches in a row that end a quiet slot, and a loud one
        ("budget", "i8"),  # searches and refits in all
        ("depth", "f8"),  # see Effort
        ("crowd", "i8"),
        ("refit_ratio", "f8"),  # refit a device when its slots' level has fallen by this much
        ("passes", "i8"),
        ("screen_level", "f8"),  # strengths needed to be tried, cancelled and reported
        ("cancel_level", "f8"),
        ("report_levels", "f8", 2),  # on a busy air, and on a silent one
        ("gate", "f8"),  # the confidence needed to be reported
        ("drops_remains", "?"),
        ("tones", "i8"),
        ("devices", "i8"),  # rows of State.devices in use
        ("work", "i8"),
        ("quiet", "f8"),  # the lowest energy that any slot has come down to
        ("profile", "?"),
        ("last_cycle", "i8"),
        ("cycles", "i8", len(STAGES)),
    ],
    align=True,
)
SLOT = np.dtype(
    [
        ("energy", "f8"),  # of the residual
        ("floor", "f8"),  # energy below which the residual is rounding error
        ("stale", "f8"),  # energy that fitting its devices again is expected to remove
        ("urgency", "f8"),
        ("count", "i8"),
        ("failures", "i8"),
        ("searches", "i8"),
    ],
    align=True,
)
DEVICE = np.dtype(
    [
        ("alive", "?"),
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
        ("fitted_level", "f8"),  # the residual's level at its last refit
    ],
    align=True,
)


class State(NamedTuple):
    settings: np.ndarray  # (1,) SETTINGS
    residual: np.ndarray  # (slots, antennas, 2, N)
    slots: np.ndarray  # (slots,) SLOT
    members: np.ndarray  # (slots, most per slot) the devices in each
    devices: np.ndarray  # (capacity,) DEVICE
    signatures: np.ndarray  # (capacity, copies, 2, N)
    gains: np.ndarray  # (terms, capacity, copies, antennas) complex
    polynomials: np.ndarray  # (terms, N) orthogonal, each of energy N
    tones: np.ndarray  # (most, 2, N) orthonormal; taken out of the frame and of every signature
    leakage: np.ndarray  # (3, 2, 2N) tables and scratch for `shift_frequency`
    fits: np.ndarray  # (4N,) scratch for the delay fit
    phases: np.ndarray  # (m,) likewise
    rows: np.ndarray  # (ROWS, 2, N) scratch
    vectors: np.ndarray  # (VECTORS, antennas) complex scratch


# Scratch rows and vectors, named by their use. No two that are in use at once share a place.
CLEAN, HEARD, COMBINED, TEMPORARY, SHIFTED, ROWS = 0, 2, 4, 5, 6, 7
TARGET, BEAM, REMAINDER, DIRECTION, PRODUCT, FITTED, VECTORS = 0, 1, 2, 3, 4, 5, 7


def aligned_zeros(*shape: int) -> np.ndarray:
    """float32 zeros that start on a cache line, so that no vector straddles two."""
    count = int(np.prod(shape))
    spare = np.zeros(count + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:count].reshape(shape)


@inline_kernel
def level(state: State, slot: int) -> float:
    """The slot's residual power per subcarrier and antenna."""
    record = state.slots[slot]
    return max(record.energy, record.floor) / (state.residual.shape[1] * state.residual.shape[3])


@inline_kernel
def charge(state: State, stage: int) -> None:
    """When profiling, put the time since the last call down to `stage`."""
    settings = state.settings[0]
    if settings.profile:
        now = cycle_count()
        settings.cycles[stage] += now - settings.last_cycle
        settings.last_cycle = now
