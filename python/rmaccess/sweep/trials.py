"""One point of a sweep, and running frames of it. This is all that a worker does."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ..channel import Cells, Channel, Population
from ..channel.metrics import score, score_pairs
from ..channel.scenario import (
    access_points,
    channel_options,
    has_cells,
    population,
    stated_knowledge,
)
from ..decoders import make_decoder
from ..decoders.base import Decoder
from ..support.version import code_version
from ..waveform.format import Format
from .genies import alone, among_outsiders

GENIE, CELL_GENIE = GENIES = "genie", "cell-genie"
Point = dict[str, Any]  # settings, named as the command's options are


class Outcome(NamedTuple):
    """One decoder's counts on one frame, in `Score`'s order, and its processor time."""

    frame: int
    decoder: str
    counts: tuple[int, ...]
    seconds: float
    version: str = ""  # of the code that gave them; the first release did not say


def point_key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


def point_format(point: Point) -> Format:
    settings = {f.name: point[f.name] for f in fields(Format) if f.name in point}
    return Format.for_bytes(point["bytes"], **settings) if "bytes" in point else Format(**settings)


def point_channel(point: Point, devices: Population | None = None) -> Channel:
    return Channel(
        point_format(point),
        devices or population(point),
        point["antennas"],
        **channel_options(point),
    )


def point_decoder(point: Point, name: str) -> Decoder:
    chosen = {
        key: point[key]
        for key in ("threshold", "min_confidence", "noise_power", "effort")
        if key in point
    }
    options = stated_knowledge(point) | chosen
    return _decoder(point_format(point), "deep" if name in GENIES else name, **options)


_decoder = lru_cache(maxsize=4)(make_decoder)


def run_frames(point: Point, decoders: Sequence[str], frames: Sequence[int]) -> list[Outcome]:
    """Every decoder on the same frames. A frame depends only on the point and its own number."""
    if has_cells(point):
        return [outcome for frame in frames for outcome in _run_cells(point, decoders, frame)]
    channel, outcomes = point_channel(point), []
    for frame in frames:
        symbols, sent = channel.trial(frame)
        for name in decoders:
            decoder = point_decoder(point, name)
            decoder.prepare()
            started = time.thread_time()
            if name == GENIE:
                result = alone(
                    partial(point_channel, point),
                    frame,
                    sent,
                    decoder,
                    point.get("delays") == "circle",
                )
            elif name == CELL_GENIE:
                result = among_outsiders(
                    partial(point_channel, point), population(point), frame, sent, decoder
                )
            else:
                result = score(sent, decoder.decode(symbols))
            seconds = time.thread_time() - started
            outcomes.append(Outcome(frame, name, astuple(result), seconds, code_version()))
    return outcomes


def _run_cells(point: Point, decoders: Sequence[str], frame: int) -> Iterator[Outcome]:
    """Every device counts as in the cell. Unmerged, only its nearest access point delivers it."""
    field, places = population(point), access_points(point, frame)
    for name in decoders:
        decoder, started = point_decoder(point, name), time.thread_time()
        payloads, heard = point_channel(point).trial(frame)[1].payloads, set[int]()
        if len(places):
            cells = Cells(decoder.fmt, field, places, point["antennas"], **channel_options(point))  # type: ignore[arg-type]
            owners = dict(zip(payloads, cells.nearest(frame).tolist(), strict=True))
            for number, channel in enumerate(cells.channels):
                found = decoder.decode(channel.trial(frame)[0]).payloads
                heard.update(
                    p for p in found if point.get("merge", True) or owners.get(p, number) == number
                )
        result = score_pairs([(p, True) for p in payloads], [(p, True) for p in heard])
        yield Outcome(frame, name, astuple(result), time.thread_time() - started, code_version())
