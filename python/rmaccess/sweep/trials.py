"""One point of a sweep, and running frames of it. This is all that a worker does."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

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
from ..waveform.messages import Messages
from ..waveform.stretches import OVERSAMPLE, stretches_of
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
    settings = ({"oversample": OVERSAMPLE} if point.get("timing") == "free" else {}) | settings
    return Format.for_bytes(point["bytes"], **settings) if "bytes" in point else Format(**settings)


def point_channel(point: Point, devices: Population | None = None) -> Channel:
    fmt = point_format(point)
    devices = devices or population(point, fmt)
    return Channel(fmt, devices, point["antennas"], **channel_options(point))


def point_decoder(point: Point, name: str) -> Decoder:
    chosen: dict[str, Any] = {
        key: point[key]
        for key in ("threshold", "min_confidence", "noise_power", "effort")
        if key in point
    }
    if point.get("timing") == "free":
        chosen |= {"timing": "free", "max_cfo_hz": point.get("max_cfo_hz")}
    options = stated_knowledge(point) | chosen
    return _decoder(point_format(point), "deep" if name in GENIES else name, **options)


_decoder = lru_cache(maxsize=4)(make_decoder)


def run_frames(point: Point, decoders: Sequence[str], frames: Sequence[int]) -> list[Outcome]:
    """Every decoder on the same frames. A frame depends only on the point and its own number."""
    if has_cells(point):
        return [outcome for frame in frames for outcome in _run_cells(point, decoders, frame)]
    if point.get("timing") == "free":
        return [outcome for frame in frames for outcome in _run_free(point, decoders, frame)]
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
                    partial(point_channel, point),
                    population(point, decoder.fmt),
                    frame,
                    sent,
                    decoder,
                )
            else:
                result = score(sent, decoder.decode(symbols))
            seconds = time.thread_time() - started
            outcomes.append(Outcome(frame, name, astuple(result), seconds, code_version()))
    return outcomes


def _run_free(point: Point, decoders: Sequence[str], trial: int) -> Iterator[Outcome]:
    """A trial is a run of frames. Those at its ends only surround the others, and do not count."""
    channel = point_channel(point)
    counted = free_trial_frames(channel.fmt)
    channel._frames = trial * (counted + 3)
    parts, sent = zip(*(channel.next_frame() for _ in range(counted + 2)), strict=True)
    samples, inner = np.hstack([*parts, channel.flush()]), Messages.join(sent[1:-1])
    around = {*sent[0].payloads, *sent[-1].payloads} - set(inner.payloads)
    for name in decoders:
        decoder = point_decoder(point, name)
        decoder.prepare()
        started = time.thread_time()
        found = decoder.decode(samples)
        seconds = time.thread_time() - started
        found = found.take(np.array([payload not in around for payload in found.payloads], bool))
        yield Outcome(trial, name, astuple(score(inner, found)), seconds, code_version())


def free_trial_frames(fmt: Format) -> int:
    """That count. With the three around them they fill one stretch, or more if they are long."""
    stretches = stretches_of(fmt)
    return max(stretches.step // stretches.fmt.frame_samples - 3, 3)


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
