"""Error rates with confidence intervals, and their CSV files."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channel.metrics import Score
from .presets import ebn0_db
from .trials import Outcome, Point, point_format

# Each rate, and the count that it is a share of.
METRICS = {"lost": "in_cell", "phantom": "records", "miss": "in_cell", "false_alarm": "flagged"}
_Z = 1.959964  # 95 %


class Rate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Result:
    point: Point
    decoder: str
    frames: int
    total: Score
    rates: dict[str, Rate]
    seconds: float  # of processor time, per frame


def summarise(point: Point, decoder: str, outcomes: Sequence[Outcome]) -> Result:
    scores = [Score(*outcome.counts) for outcome in outcomes]
    rates = {
        name: interval(
            [getattr(s, f"{name}_count") for s in scores], [getattr(s, of) for s in scores]
        )
        for name, of in METRICS.items()
    }
    seconds = float(np.mean([outcome.seconds for outcome in outcomes]))
    return Result(point, decoder, len(scores), sum(scores, Score()), rates, seconds)


def interval(errors: Sequence[int], totals: Sequence[int]) -> Rate:
    """Wilson's 95 % interval from each frame's counts.

    A frame's errors come in bunches, so the sample size is cut by the ratio of the variance between
    frames to the binomial one.
    """
    size, frames = float(sum(totals)), len(totals)
    if not size:
        return Rate(0.0, 0.0, 1.0)
    rate = sum(errors) / size
    if 0 < rate < 1 and frames > 1:
        spread = np.sum((np.array(errors) - rate * np.array(totals)) ** 2) * frames / (frames - 1)
        size /= max(1.0, spread / (size * rate * (1 - rate)))
    middle = (rate + _Z**2 / (2 * size)) / (1 + _Z**2 / size)
    reach = _Z * math.sqrt(rate * (1 - rate) / size + (_Z / (2 * size)) ** 2) / (1 + _Z**2 / size)
    return Rate(rate, max(0.0, middle - reach) if rate else 0.0, min(1.0, middle + reach))


def crossing(results: Sequence[Result], level: float = 0.05) -> float | None:
    """The Eb/N0 from which lost plus phantom stays below `level`, interpolated on a log scale."""
    curve = sorted((ebn0_db(r.point), r.total.lost + r.total.phantom) for r in results)
    above = [index for index, (_, rate) in enumerate(curve) if rate > level]
    if not above or above[-1] == len(curve) - 1:
        return None
    (x0, y0), (x1, y1) = curve[above[-1] : above[-1] + 2]
    return x0 + (x1 - x0) * math.log(y0 / level) / math.log(y0 / max(y1, level / 100))


def by_load(results: Sequence[Result], decoder: str) -> dict[int, list[Result]]:
    loads: dict[int, list[Result]] = {}
    for result in results:
        if result.decoder == decoder:
            loads.setdefault(result.point["devices"], []).append(result)
    return loads


def setting(point: Point, name: str) -> Any:
    """A setting, or one of the two figures that follow from them."""
    if name == "bits":
        return point_format(point).payload_bits
    if name == "ebn0_db":
        return (
            round(ebn0_db(point), 3)
            if point.get("channel") == "equal" and "snr_db" in point
            else None
        )
    return point.get(name, asdict(point_format(point)).get(name))


def as_text(value: Any) -> str:
    """As the option would be typed."""
    if isinstance(value, (tuple, list)):
        if all(isinstance(part, int) for part in value):
            return ",".join(map(str, value)) or "none"
        return "+".join(f"{delay:g}:{gain:g}" for delay, gain in value)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def write_tables(results: Sequence[Result], rates_path: Path, times_path: Path) -> None:
    """Times have a file of their own, so that the rates' is the same on every run."""
    names = [*dict.fromkeys(name for result in results for name in result.point), "bits"]
    names += ["ebn0_db"] * any(setting(result.point, "ebn0_db") is not None for result in results)
    rates, times = [], []
    for result in results:
        row = {name: as_text(setting(result.point, name)) for name in names}
        row |= {"decoder": result.decoder, "frames": str(result.frames)}
        times.append(row | {"seconds_per_frame": f"{result.seconds:.4g}"})
        for name, rate in result.rates.items():
            row |= {
                name + end: f"{x:.6g}" for end, x in zip(("", "_low", "_high"), rate, strict=True)
            }
        rates.append(row | {name: str(count) for name, count in asdict(result.total).items()})
    for path, rows in (rates_path, rates), (times_path, times):
        with open(path, "w", newline="", encoding="utf-8") as stream:
            writer = csv.DictWriter(stream, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
