"""How hard `fast` and `deep` try."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """
    plan: the attempts at a slot, in turn: (streams, power steps, mixed, list width, candidates).
    patience: failed attempts in a row after which a quiet slot, and a loud one, is left.
    budget: searches and refits per slot of 64 subcarriers, on average, at the most.
    depth, crowd: a slot with `crowd` * N devices is left once it has nothing above `depth` times
        the quietest slot's level: what remains there is far outside the cell.
    refit_ratio: a device is read again when its slots' level has fallen by this factor.
    passes: times that all devices are read again, with more searching in between.
    """

    plan: tuple[tuple[int, int, bool, int, int], ...]
    patience: tuple[int, int]
    budget: int
    depth: float
    crowd: float
    refit_ratio: float
    passes: int


EFFORTS = {
    "fast": Effort(
        plan=((1, 3, False, 8, 1), (2, 2, False, 8, 2)),
        patience=(1, 4),
        budget=200,
        depth=0.25,
        crowd=1 / 16,
        refit_ratio=4.0,
        passes=1,
    ),
    "deep": Effort(
        plan=((1, 4, False, 8, 2), (2, 3, False, 32, 4), (4, 2, False, 16, 4), (3, 2, True, 32, 4)),
        patience=(6, 16),
        budget=1000,
        depth=0.0,
        crowd=1.0,
        refit_ratio=1.2,
        passes=3,
    ),
}
