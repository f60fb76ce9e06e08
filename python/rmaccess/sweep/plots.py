"""A sweep's figure, sized for a two-column page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .experiment import Experiment, varying
from .results import METRICS, Result, as_text, setting
from .trials import Point

_STYLE = {"font.size": 8, "pdf.fonttype": 42, "axes.grid": True, "grid.alpha": 0.25}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = {"paper": (":", "s"), "fast": ("-", "o"), "deep": ("--", "D"), "genie": ("-.", "x")}
_AXES = {
    "devices": ("active devices, K", 1), "snr_db": ("SNR (dB)", 1), "ebn0_db": ("Eb/N0 (dB)", 1),
    "cfo_hz": ("frequency offset (±Hz)", 1), "doppler_hz": ("Doppler (Hz)", 1),
    "taps": ("second path's delay (µs)", 1e6), "timing_offset": ("timing offset (µs)", 1e6),
    "clock_ppm": ("clock offset (ppm)", 1), "dc_db": ("DC over noise (dB)", 1),
    "clip_db": ("full scale over noise (dB)", 1), "adc_bits": ("converter bits", 1),
}  # fmt: skip
_MOST_COLUMNS = 4
_FORMAT_SIZES = {"m", "p", "d"}


def write_figure(experiment: Experiment, results: Sequence[Result], paths: Sequence[Path]) -> None:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(7.0, 5.2), layout="constrained")
        draw = _draw_metrics if len(experiment.curves) == 1 else _draw_settings
        handles = draw(figure, experiment, results)
        if any(rate.value == 0 for result in results for rate in result.rates.values()):
            handles.append(_key("no errors: 95 % bound", "grey", "none", "v", fillstyle="none"))
        figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
        for path in paths:
            figure.savefig(path, dpi=200)


def _draw_metrics(
    figure: Figure, experiment: Experiment, results: Sequence[Result]
) -> list[Line2D]:
    """A panel for each metric. Decoders are compared in a column for each of the other settings."""
    ((x, points),) = experiment.curves.items()
    others = [name for name in varying(points) if name != ("snr_db" if x == "ebn0_db" else x)]
    labels = list(dict.fromkeys(_label(point, others, points) for point in points))
    in_columns = len(experiment.decoders) > 1 and 1 < len(labels) <= _MOST_COLUMNS
    by_decoder = in_columns or len(labels) == 1
    if in_columns:
        figure.set_size_inches(7.0, 7.0)
    shape = (len(METRICS), len(labels)) if in_columns else (2, 2)
    panels = figure.subplots(*shape, sharex=True, sharey=True).reshape(len(METRICS), -1)
    labelled = [(_label(result.point, others, points), result) for result in results]
    for index, label in enumerate(labels):
        chosen = [result for own_label, result in labelled if own_label == label]
        column = panels[:, index if in_columns else 0]
        for axes, metric in zip(column, METRICS, strict=True):
            for decoder in experiment.decoders:
                curve = [result for result in chosen if result.decoder == decoder]
                _draw_curve(
                    axes, x, curve, metric, _own_colour(decoder) if by_decoder else _colour(index)
                )
            name = metric.replace("_", " ")
            axes.set(ylabel=name if in_columns else "rate", title="" if in_columns else name)
            axes.label_outer()
        if in_columns:
            column[0].set_title(label)
    handles = (
        [] if by_decoder else [_key(text, _colour(k), "-", "") for k, text in enumerate(labels)]
    )
    for name in experiment.decoders:
        handles.append(_key(name, _own_colour(name) if by_decoder else "grey", *_LINES[name]))
    return handles


def _draw_settings(
    figure: Figure, experiment: Experiment, results: Sequence[Result]
) -> list[Line2D]:
    """A panel for each setting, with the lost and phantom rates."""
    figure.set_size_inches(7.0, 4.2)
    panels = figure.subplots(2, math.ceil(len(experiment.curves) / 2), sharey=True)
    metrics = {"lost": _colour(0), "phantom": _colour(1)}
    for axes, (x, points) in zip(panels.flat, experiment.curves.items(), strict=False):
        for decoder in experiment.decoders:
            curve = [r for r in results if r.decoder == decoder and r.point in points]
            for metric, colour in metrics.items():
                _draw_curve(axes, x, curve, metric, colour)
    for axes in panels[:, 0]:
        axes.set_ylabel("rate")
    handles = [_key(metric, colour, "-", "") for metric, colour in metrics.items()]
    return handles + [_key(name, "grey", *_LINES[name]) for name in experiment.decoders]


def _draw_curve(axes: Any, x: str, curve: list[Result], metric: str, colour: str) -> None:
    label, scale = _AXES.get(x, (x.replace("_", " "), 1))
    axes.set(xlabel=label, yscale="log")
    if not curve:
        return
    values = [setting(result.point, x) for result in curve]
    if x == "taps":
        values = [taps[-1][0] if taps else 0 for taps in values]
    is_number = all(type(value) in (int, float) for value in values)
    places = [value * scale if is_number else as_text(value) or "off" for value in values]
    pairs = list(zip(places, [result.rates[metric] for result in curve], strict=True))
    places, rates = map(list, zip(*(sorted(pairs) if is_number else pairs), strict=True))
    if all(type(value) is int for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    line, marker = _LINES[curve[0].decoder]
    axes.errorbar(
        places,
        [rate.value or math.nan for rate in rates],
        [[max(r.value - r.low, 0) for r in rates], [max(r.high - r.value, 0) for r in rates]],
        color=colour, linestyle=line, marker=marker, markersize=3, linewidth=1, elinewidth=0.5,
    )  # fmt: skip
    bounds = [math.nan if rate.value else rate.high for rate in rates]
    axes.plot(
        places, bounds, "v", color=colour, markersize=4, fillstyle="none", markeredgewidth=0.6
    )


def _label(point: Point, names: list[str], points: Sequence[Point]) -> str:
    """Formats go by their payload sizes, where those tell them apart."""
    sizes = [name for name in names if name in _FORMAT_SIZES]
    formats = {tuple(setting(p, name) for name in sizes): setting(p, "bits") for p in points}
    if sizes and len(set(formats.values())) == len(formats):
        names = ["bits", *(name for name in names if name not in sizes)]
    return ", ".join(f"{name} {as_text(setting(point, name)) or 'off'}" for name in names)


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _own_colour(decoder: str) -> str:
    return _colour(list(_LINES).index(decoder))


def _key(label: str, colour: str, line: str, marker: str, **style: Any) -> Line2D:
    return Line2D(
        [], [], label=label, color=colour, linestyle=line, marker=marker, markersize=4, **style
    )
