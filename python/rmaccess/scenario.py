"""A simulation from flat settings, named as the command line's options are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from .channel import EqualSnr, Field, Impairments, Population


def population(settings: Mapping[str, Any]) -> Population:
    given = _given(settings, "devices", "snr_db")
    if settings.get("channel", "field") == "field":
        return Field(**given, **_given(settings, "poisson"))
    if settings.get("poisson"):
        raise ValueError("--poisson applies only to --channel field")
    return EqualSnr(**given)


def channel_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for a Channel or the emulator block."""
    impairments = Impairments(**_given(settings, *(field.name for field in fields(Impairments))))
    return {"impairments": impairments, **_given(settings, "delays", "seed")}


def stated_knowledge(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Decoder options for a simulation: where the cell ends, and what `paper` may be told."""
    if settings.get("channel", "field") == "field":
        return {"threshold": 1.0, "noise_power": 1.0, "devices": settings["devices"]}
    return {"threshold": 0.0, "noise_power": 1.0}


def _given(settings: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: settings[name] for name in names if settings.get(name) is not None}
