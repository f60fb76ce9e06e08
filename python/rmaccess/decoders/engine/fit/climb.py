"""Stepping from a reading to likelier ones near it, over multipath."""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Scratch, Written, kernel
from ..core.chirps import add_turns
from ..core.model import Model
from ..core.profiles import SPREADS
from .likelihood import LikelihoodScratch, Response, score_reading
from .rivals import NO_RIVAL, insert_rival, near_delay, near_turns

WIDE = 0.5  # samples of spread
_CLIMBS = 4  # steps from the first reading; each mends one bit's worth of misreading


@kernel
def climb(
    model: Model,
    response: Response,
    score: float,
    delta: float,
    spread: float,
    rivals: Written[np.ndarray],
    scratch: Scratch[LikelihoodScratch],
) -> tuple[int, float]:
    """Step to the likeliest near reading until none is likelier. All are relative to the first."""
    turns = 0
    for remaining in range(_CLIMBS, -1, -1):
        rank_near_readings(model, response, turns, delta, spread, rivals, scratch)
        if rivals[0].score <= score or not remaining:
            break
        turns, delta, score = rivals[0].turns, rivals[0].delta, rivals[0].score
    return turns, delta


@kernel
def rank_near_readings(
    model: Model,
    response: Response,
    turns: int,
    delta: float,
    spread: float,
    rivals: Written[np.ndarray],
    scratch: Scratch[LikelihoodScratch],
) -> None:
    """A quarter turn on bit k and a half on the next is a delay, but for the bits below k.

    spread: of the channel. Over a wide one, two such steps may be needed to see a gain.
    """
    for rank in range(len(rivals)):
        rivals[rank].score = NO_RIVAL
    top = model.m - 2
    for bit in range(1, top):
        for quarters in 1, -1:
            near = add_turns(turns, near_turns(bit, quarters))
            guess = delta + near_delay(bit, quarters)
            try_reading(model, response, near, guess, rivals, scratch)
            if spread >= WIDE and bit == top - 1:
                try_top_turns(model, response, near, guess, rivals, scratch)
    try_top_turns(model, response, turns, delta, rivals, scratch)
    if spread > SPREADS[-1]:
        try_echo_turns(model, response, turns, delta, rivals, scratch)


@kernel
def try_echo_turns(
    model: Model,
    response: Response,
    turns: int,
    delta: float,
    rivals: Written[np.ndarray],
    scratch: Scratch[LikelihoodScratch],
) -> None:
    """A turn on the fourth bit from the top is itself an echo, eight samples early and late.

    So it can hide in a real one, and the strongest path is then either of two.
    """
    bit = model.m - 4
    for own in range(1, 4):
        for quarters in range(4):
            if own & 1 and quarters == 2:  # one of the near readings
                continue
            near = add_turns(turns, own << 2 * bit | near_turns(bit + 1, quarters))
            best, best_delta = NO_RIVAL, delta
            for steps in quarters, quarters - 4:
                guess = delta + near_delay(bit + 1, steps)
                score, guess = score_reading(model.profiles, response, near, guess, scratch)
                if score > best:
                    best, best_delta = score, guess
            insert_rival(near, best_delta, best, rivals)


@kernel
def try_top_turns(
    model: Model,
    response: Response,
    turns: int,
    delta: float,
    rivals: Written[np.ndarray],
    scratch: Scratch[LikelihoodScratch],
) -> None:
    """The top two bits have so few steps across the band that all their turns are worth trying."""
    top = model.m - 2
    for both in range(1, 16):
        if model.copies == 1 or both & 4 == 0:  # the top bit's quarter turn is the check bit
            guess = delta + near_delay(top, (both + 1 & 3) - 1)
            try_reading(model, response, add_turns(turns, both << 2 * top), guess, rivals, scratch)


@kernel
def try_reading(
    model: Model,
    response: Response,
    turns: int,
    delta: float,
    rivals: Written[np.ndarray],
    scratch: Scratch[LikelihoodScratch],
) -> None:
    score, delta = score_reading(model.profiles, response, turns, delta, scratch)
    insert_rival(turns, delta, score, rivals)
