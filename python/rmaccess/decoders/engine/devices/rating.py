"""How likely a track is to be wrong, even if it passes its checks."""

from __future__ import annotations

import math

import numpy as np

from ....waveform.format import Format, check_bits
from .likelihood import doubt
from .tracks import GAP, Pool, Tracks

_ON_SILENT_AIR = 2.0**-25  # chance of a faint device; noise then gives no message in 10**7 frames
_BUSY = 4  # sure messages, at which a frame is as likely as not to hold a faint device too


def chirp_odds(pool: Pool, tracks: Tracks) -> np.ndarray:
    """(tracks, sub_blocks): the log-odds that each chirp is misread, noise or a stranger's."""
    not_sent = np.logaddexp(pool.noise_odds, np.log(pool.chirps.odds + 1e-300))[tracks.rows]
    strangers = np.where(np.cumsum(tracks.rows != GAP, axis=1) > 1, pool.stranger_odds, -np.inf)
    return np.logaddexp(not_sent, strangers) - _either_side(tracks)


def rate(fmt: Format, pool: Pool, tracks: Tracks, sure: int) -> tuple[np.ndarray, np.ndarray]:
    """Of whole tracks that pass: the margin over other readings, and the log-odds of an error.

    sure: how many other messages the frame is known to hold.
    """
    noise = pool.noise_odds[tracks.rows]
    all_noise = (noise - tracks.claims).sum(axis=1) - check_bits(fmt) * math.log(2)
    sure += np.count_nonzero(all_noise < 2 * math.log(_ON_SILENT_AIR))
    all_noise -= math.log(_ON_SILENT_AIR + sure / (sure + _BUSY))
    by_margins = np.logaddexp(noise, -pool.chirps.confidence[tracks.rows]) - _either_side(tracks)
    margin = -np.logaddexp(doubt(fmt, by_margins), all_noise)
    return margin, np.logaddexp(doubt(fmt, chirp_odds(pool, tracks)), all_noise)


def _either_side(tracks: Tracks) -> np.ndarray:
    """The claims, in which a first chirp has that of the second."""
    place = np.cumsum(tracks.rows != GAP, axis=1)
    second = (tracks.claims * (place == 2)).sum(axis=1, keepdims=True)
    return np.where(place == 1, second, tracks.claims)
