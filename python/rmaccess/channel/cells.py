"""Several access points that hear one field of devices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..support.checks import finite_array, real_number
from ..support.errors import InputError
from ..waveform.format import Format
from .channel import Channel
from .populations import Field

MAX_ACCESS_POINTS = 1000


class Cells:
    """`channels` has a Channel for each of the `places` (n, 2), in metres from the field's centre.

    A frame has the same messages in the same order in all of them, each through its own fading
    and delays, and in its own noise. Other arguments are Channel's.
    """

    def __init__(
        self, fmt: Format, field: Field, places: np.ndarray, antennas: int = 1, **options: Any
    ) -> None:
        places = finite_array("the access points' places", places, 2, float)
        if places.shape[1] != 2 or len(places) > MAX_ACCESS_POINTS:
            raise InputError(
                f"expected x and y of up to {MAX_ACCESS_POINTS} access points, not {places.shape}"
            )
        self.places = places
        self.channels = [
            Channel(fmt, replace(field, heard_at=(x, y)), antennas, access_point=k, **options)
            for k, (x, y) in enumerate(places.tolist())
        ]

    def nearest(self, index: int) -> np.ndarray:
        """Each device's nearest access point in frame `index`."""
        return np.argmax([channel._draw(index)[0].snr for channel in self.channels], axis=0)


def poisson_places(field: Field, per_km2: Any, rng: np.random.Generator) -> np.ndarray:
    """(n, 2) over the field's square, where n may be 0."""
    square_km = (field.side / 1000) ** 2
    most = 0.8 * MAX_ACCESS_POINTS / square_km
    count = rng.poisson(real_number("the access points' density", per_km2, 0, most) * square_km)
    return rng.uniform(-field.side / 2, field.side / 2, (count, 2))
