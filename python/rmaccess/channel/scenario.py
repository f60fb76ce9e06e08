"""A simulation from flat settings, named as the command line's options are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np

from ..support.checks import given, whole_number
from ..support.errors import InputError
from .cells import poisson_places
from .impairments import Impairments
from .measured import Measured
from .populations import EqualSnr, Field, Population

_IMPAIRMENTS = [field.name for field in fields(Impairments)]
_LAYOUT_SEEDS = 100  # apart from a channel's own
_UNSET = dict.fromkeys(
    ["channel_file", "devices", "snr_db", "poisson", "delays", "seed", *_IMPAIRMENTS]
)


def population(settings: Mapping[str, Any]) -> Population:
    settings = {**_UNSET, **settings}
    if settings["channel_file"]:
        if settings["poisson"] or settings.get("channel", "field") != "field":
            raise InputError("--channel-file goes with neither --channel equal nor --poisson")
        chosen = given(settings, ["devices", "snr_db"])
        return _load(settings["channel_file"], settings["antennas"], **chosen)
    if settings.get("channel", "field") == "field":
        return Field(**given(settings, ["devices", "snr_db", "poisson"]))
    if settings["poisson"]:
        raise InputError("--poisson applies only to --channel field")
    return EqualSnr(**given(settings, ["devices", "snr_db"]))


_load = lru_cache(maxsize=2)(Measured.load)


def has_cells(settings: Mapping[str, Any]) -> bool:
    return bool(given(settings, ["access_points", "ap_density"]))


def access_points(settings: Mapping[str, Any], layout: int = 0) -> np.ndarray:
    """(n, 2) places. layout: which of the Poisson draws."""
    field, places, density = (
        population(settings),
        settings.get("access_points"),
        settings.get("ap_density"),
    )
    if not isinstance(field, Field):
        raise InputError("several access points need --channel field")
    if places is None:
        rng = np.random.default_rng(
            [whole_number("seed", settings.get("seed", 0), 0), layout, _LAYOUT_SEEDS]
        )
        return poisson_places(field, density, rng)
    if density is not None:
        raise InputError("give either --access-points or --ap-density, not both")
    try:
        return np.array(
            [[float(x), float(y)] for x, y in (p.split(":") for p in places.split("+"))]
        )
    except ValueError:
        raise InputError(f"expected access points such as -40:0+40:0, not {places!r}") from None


def channel_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for a Channel or the emulator block."""
    settings = {**_UNSET, **settings}
    impairments = Impairments(**given(settings, _IMPAIRMENTS))
    return {"impairments": impairments, **given(settings, ["delays", "seed"])}


def stated_knowledge(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Decoder options for a simulation: where the cell ends, and what `paper` may be told."""
    if settings.get("channel_file"):
        return {"threshold": 1.0, "noise_power": 1.0}
    if settings.get("channel", "field") == "field":
        return {"threshold": 1.0, "noise_power": 1.0, "devices": settings["devices"]}
    return {"threshold": 0.0, "noise_power": 1.0}
