"""A simulation from flat settings, named as the command line's options are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..support.checks import given
from ..support.errors import InputError
from .impairments import Impairments
from .populations import EqualSnr, Field, Population

_IMPAIRMENTS = [field.name for field in fields(Impairments)]
_UNSET = dict.fromkeys(["devices", "snr_db", "poisson", "delays", "seed", *_IMPAIRMENTS])


def population(settings: Mapping[str, Any]) -> Population:
    settings = {**_UNSET, **settings}
    if settings.get("channel", "field") == "field":
        return Field(**given(settings, ["devices", "snr_db", "poisson"]))
    if settings["poisson"]:
        raise InputError("--poisson applies only to --channel field")
    return EqualSnr(**given(settings, ["devices", "snr_db"]))


def channel_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for a Channel or the emulator block."""
    settings = {**_UNSET, **settings}
    impairments = Impairments(**given(settings, _IMPAIRMENTS))
    return {"impairments": impairments, **given(settings, ["delays", "seed"])}


def stated_knowledge(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Decoder options for a simulation: where the cell ends, and what `paper` may be told."""
    if settings.get("channel", "field") == "field":
        return {"threshold": 1.0, "noise_power": 1.0, "devices": settings["devices"]}
    return {"threshold": 0.0, "noise_power": 1.0}
