"""`generate`: a simulated SigMF recording, with what was sent."""

from __future__ import annotations

import argparse
import threading
from contextlib import closing
from typing import Any

import numpy as np
from tqdm import tqdm

from ..channel import Cells, Channel, Device, DeviceList, Field, scenario
from ..publishing.records import to_json
from ..recordings.sigmf_writer import DATA, META, SigmfWriter, base_name
from ..support.checks import whole_number
from ..support.errors import InputError
from ..support.files import check_absent, write_lines
from ..timing.beacon import BEACON_GAIN, beacon, beacon_samples
from ..waveform.byte_messages import pack
from ..waveform.format import Format
from . import log, options
from .signals import run_until_signal

_TRUTH_ROWS = 8192  # at a time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "out",
        help="writes OUT.sigmf-meta, .sigmf-data and .truth.jsonl; OUT-0... for each access point",
    )
    add("--frames", type=int, default=10, help="how many to write (default %(default)s)")
    add("--text", help="a further device, at 20 dB, sends this in every frame")
    add("--beacon", action="store_true", help="put a beacon before each frame")
    add(
        "--truth-floor-db",
        type=float,
        default=-20.0,
        metavar="DB",
        help="leave weaker out-of-cell devices out of the truth (default -20)",
    )
    add("--force", action="store_true", help="overwrite existing files")
    options.add_format_options(parser)
    options.add_channel_options(parser, antennas=4, devices=2000)
    options.add_cell_options(parser)


def run(arguments: argparse.Namespace) -> int:
    fmt, settings = options.simulated_format(arguments), options.channel_settings(arguments)
    options.check_frame_size(fmt, arguments.antennas)
    whole_number("--frames", arguments.frames, 1)
    channels = _channels(fmt, settings)
    for name in channels:  # before any is written
        check_absent([name + end for end in (".truth.jsonl", META, DATA)], arguments.force)
    stopping = threading.Event()

    def write_all() -> None:
        for name, channel in channels.items():
            if not stopping.is_set():
                _write(name, channel, arguments, stopping)

    return run_until_signal(write_all, lambda _: stopping.set())


def _channels(fmt: Format, settings: dict[str, Any]) -> dict[str, Channel]:
    """By the name of the recording."""
    name, antennas, has_beacon = (
        base_name(settings["out"]),
        settings["antennas"],
        settings["beacon"],
    )
    population, shared = scenario.population(settings, fmt), scenario.channel_options(settings)
    shared["lead"] = beacon_samples(fmt) * has_beacon
    shared["transmitters"] = [Device(delay=0, cfo_hz=0, fading=False)] * has_beacon
    channels = {name: Channel(fmt, population, antennas, **shared)}
    if scenario.has_cells(settings):
        if not len(places := scenario.access_points(settings)):
            raise InputError("no access point was drawn: raise --ap-density, or try another --seed")
        cells = Cells(fmt, population, places, antennas, **shared)  # type: ignore[arg-type]
        channels = {f"{name}-{number}": channel for number, channel in enumerate(cells.channels)}
    if settings["text"] is not None:
        for channel in channels.values():
            sender = Device(payload=pack(fmt, settings["text"]))
            channel.population = DeviceList([sender], channel.population)
    return channels


def _write(
    name: str, channel: Channel, arguments: argparse.Namespace, stopping: threading.Event
) -> None:
    fmt, truth_path, written = channel.fmt, name + ".truth.jsonl", 0
    streams = [np.pad(BEACON_GAIN * beacon(fmt), (0, fmt.frame_samples))] * arguments.beacon
    period = (beacon_samples(fmt) * arguments.beacon + fmt.frame_samples) / fmt.sample_rate
    settings = options.stored_reading(arguments)
    settings |= {"timing": "beacon" if arguments.beacon else arguments.timing or "count"}
    settings |= {"noise_power": 1.0}
    field = getattr(channel.population, "background", channel.population)
    if isinstance(field, Field) and scenario.has_cells(vars(arguments)):
        settings["place"] = list(field.heard_at)
    writer = SigmfWriter(name, fmt, channel.antennas, settings, overwrite=arguments.force)
    with closing(writer), open(truth_path, "wb") as truth:
        for frame in tqdm(range(arguments.frames), leave=False, disable=None):
            if stopping.is_set():
                break
            samples, sent = channel.next_frame(streams)
            writer.write(samples.T, None if frame else 0)
            rows = np.flatnonzero(sent.in_cell | (sent.snr_db >= arguments.truth_floor_db))
            for first in range(0, len(rows), _TRUTH_ROWS):
                part = sent.take(rows[first : first + _TRUTH_ROWS])
                lines = to_json(fmt, part, [(frame, frame * period, len(part))], written)
                write_lines(truth.fileno(), lines, truth_path)
                written += len(part)
        writer.write(channel.flush().T)
    log.info(
        "wrote %d samples on %d antennas, and %d truth records, as %s",
        writer.length, channel.antennas, written, name,
    )  # fmt: skip
