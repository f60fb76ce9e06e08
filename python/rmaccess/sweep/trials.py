"""One point of a sweep, and running frames of it. This is all that a worker does."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Sequence
from dataclasses import astuple, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..channel import Channel, Device, DeviceList
from ..channel.metrics import Score, score
from ..channel.scenario import channel_options, population, stated_knowledge
from ..decoders import make_decoder
from ..decoders.base import Decoder
from ..waveform.chirp import placed_symbols
from ..waveform.format import Format
from ..waveform.messages import Messages

GENIE = "genie"
Point = dict[str, Any]  # settings, named as the command's options are


class Outcome(NamedTuple):
    """One decoder's counts on one frame, in `Score`'s order, and its processor time."""

    frame: int
    decoder: str
    counts: tuple[int, ...]
    seconds: float


def point_key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


def point_format(point: Point) -> Format:
    return Format(**{f.name: point[f.name] for f in fields(Format) if f.name in point})


def point_channel(point: Point, devices: DeviceList | None = None) -> Channel:
    return Channel(
        point_format(point),
        devices or population(point),
        point["antennas"],
        **channel_options(point),
    )


def point_decoder(point: Point, name: str) -> Decoder:
    chosen = {
        key: point[key] for key in ("threshold", "min_confidence", "noise_power") if key in point
    }
    options = stated_knowledge(point) | chosen
    return _decoder(point_format(point), "deep" if name == GENIE else name, **options)


_decoder = lru_cache(maxsize=4)(make_decoder)


def run_frames(point: Point, decoders: Sequence[str], frames: Sequence[int]) -> list[Outcome]:
    """Every decoder on the same frames. A frame depends only on the point and its own number."""
    channel, outcomes = point_channel(point), []
    for frame in frames:
        symbols, sent = channel.trial(frame)
        for name in decoders:
            decoder = point_decoder(point, name)
            decoder.prepare()
            started = time.thread_time()
            if name == GENIE:
                result = _genie(point, frame, sent, decoder)
            else:
                result = score(sent, decoder.decode(symbols))
            outcomes.append(Outcome(frame, name, astuple(result), time.thread_time() - started))
    return outcomes


def _genie(point: Point, frame: int, sent: Messages, decoder: Decoder) -> Score:
    """The limit: each in-cell device with all others cancelled, under the frame's own noise.

    Devices that share no slot do not disturb each other, so they go into one frame together.
    """
    fmt, sent = decoder.fmt, sent.take(sent.in_cell)
    delays = sent.delta / (2 * math.pi)
    delays = (delays if point.get("delays") == "circle" else delays % 1) / fmt.spacing
    groups: list[tuple[set[int], list[Device]]] = []
    for row, symbols in enumerate(placed_symbols(fmt, sent.chirps).tolist()):
        group = next((group for group in groups if group[0].isdisjoint(symbols)), None)
        if group is None:
            groups.append(group := (set(), []))
        group[0].update(symbols)
        h = np.asarray(sent.h[row]).tolist()
        group[1].append(
            Device(payload=sent.payloads[row], delay=delays[row], cfo_hz=sent.cfo_hz[row], h=h)
        )
    total = Score()
    for _, devices in groups:
        alone, truth = point_channel(point, DeviceList(devices)).trial(frame)
        total += score(truth, decoder.decode(alone))
    return total
