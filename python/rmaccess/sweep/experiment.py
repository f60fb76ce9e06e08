"""What a sweep measures."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..support.errors import InputError
from .trials import Point, point_key

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Experiment:
    """curves: for each setting to plot against, the points. Most experiments have one such setting.

    frames: for each point; with `errors`, fewer once each decoder has that many lost or phantom.
    """

    curves: Mapping[str, Sequence[Point]]
    decoders: Sequence[str]
    frames: int
    errors: int | None = None

    @property
    def points(self) -> list[Point]:
        everything = itertools.chain.from_iterable(self.curves.values())
        return list({point_key(point): point for point in everything}.values())


def grid(**lists: Sequence[Any]) -> list[Point]:
    """Every combination of the values; a None leaves its setting out."""
    combinations = list(itertools.islice(itertools.product(*lists.values()), MAX_POINTS + 1))
    if len(combinations) > MAX_POINTS:
        raise InputError(f"the lists make more than {MAX_POINTS} combinations")
    return [
        {name: value for name, value in zip(lists, values, strict=True) if value is not None}
        for values in combinations
    ]


def varying(points: Sequence[Point]) -> list[str]:
    """The settings that are not the same at all the points."""
    names = dict.fromkeys(name for point in points for name in point)
    return [name for name in names if len({repr(point.get(name)) for point in points}) > 1]
