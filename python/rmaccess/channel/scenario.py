"""A simulation from flat settings, named as the command line's options are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np

from ..support.checks import given, real_number, whole_number
from ..support.errors import InputError
from ..waveform.format import Format
from .cells import poisson_places
from .impairments import Impairments
from .measured import Measured
from .populations import Arrivals, EqualSnr, Field, Population

_IMPAIRMENTS = [field.name for field in fields(Impairments)]
_LAYOUT_SEEDS = 100  # apart from a channel's own
_UNSET = dict.fromkeys(
    ["channel_file", "devices", "snr_db", "poisson", "delays", "seed", *_IMPAIRMENTS]
    + ["channel", "messages_per_second", "timing"]
)


def population(settings: Mapping[str, Any], fmt: Format | None = None) -> Population:
    """fmt: needed for a load in messages a second."""
    settings, kind = {**_UNSET, **settings}, channel_kind(settings)
    chosen, rate = given(settings, ["devices", "snr_db"]), settings["messages_per_second"]
    has_other_load = given(settings, ["devices", "channel_file"]) or settings["poisson"]
    if rate is not None and (has_other_load or has_cells(settings)):
        raise InputError(
            "--messages-per-second cannot go with --devices, --poisson, --channel-file or several "
            "access points: give the load as --devices in each frame"
        )
    if settings["channel_file"]:
        if settings["poisson"] or settings["channel"] == "equal":
            raise InputError("--channel-file goes with neither --channel equal nor --poisson")
        return _load(settings["channel_file"], settings["antennas"], **chosen)
    if settings["poisson"] and kind != "field":
        raise InputError("--poisson applies only to --channel field")
    drawn = (
        Field(**chosen, **given(settings, ["poisson"])) if kind == "field" else EqualSnr(**chosen)
    )
    if rate is None or fmt is None:
        return drawn
    return Arrivals(drawn, real_number("--messages-per-second", rate, 0) * fmt.frame_seconds)


def channel_kind(settings: Mapping[str, Any]) -> str:
    """A load in messages a second is of equal devices, unless a field is asked for."""
    is_by_rate = settings.get("timing") == "free" or settings.get("messages_per_second") is not None
    return settings.get("channel") or (
        "equal" if is_by_rate and not has_cells(settings) else "field"
    )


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
    return {"impairments": impairments, **given(settings, ["delays", "seed", "timing"])}


def stated_knowledge(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Decoder options for a simulation: where the cell ends, and what `paper` may be told."""
    if settings.get("channel_file"):
        return {"threshold": 1.0, "noise_power": 1.0}
    if channel_kind(settings) == "field":
        return {"threshold": 1.0, "noise_power": 1.0, "devices": settings.get("devices")}
    return {"threshold": 0.0, "noise_power": 1.0}
