"""Argument checks whose errors name the argument."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .errors import InputError


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int; InputError unless it is a whole number from `low` to `high`."""
    if not (_is_finite(value) and value == int(value) and low <= value <= _limit(high)):
        span = f"of {low} or more" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def real_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
) -> float:
    """`value` as a float; InputError unless it is finite and within the limits given."""
    if not (_is_finite(value) and low <= value <= high and value > above):
        limits = {"at least": low, "above": above, "at most": high}
        span = "".join(f", {word} {at:g}" for word, at in limits.items() if math.isfinite(at))
        raise InputError(f"{name} must be a finite number{span}, not {value!r}")
    return float(value)


def given(settings: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of the named settings that are not None. A name that is no setting is a bug."""
    return {name: settings[name] for name in names if settings.get(name) is not None}


def _limit(high: int | None) -> float:
    return math.inf if high is None else high


def _is_finite(value: Any) -> bool:
    if isinstance(value, bool):
        return False
    return isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and math.isfinite(value)
    )


def finite_array(name: str, values: Any, dimensions: int, kind: type) -> np.ndarray:
    """`values` as an array of `kind`, which is float or complex."""
    try:
        array = np.asarray(values)
        array = array.astype(kind, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of {kind.__name__} numbers") from None
    if array.ndim != dimensions or not array.size:
        raise InputError(f"{name} must have {dimensions} dimensions, none empty, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array
