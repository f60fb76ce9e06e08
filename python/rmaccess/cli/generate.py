"""`generate`: a simulated SigMF recording, with what was sent."""

from __future__ import annotations

import argparse
import threading
from contextlib import closing

import numpy as np
from tqdm import tqdm

from ..channel import Channel, Device, scenario
from ..publishing.records import to_json
from ..recordings.sigmf_writer import SigmfWriter, base_name
from ..support.checks import whole_number
from ..support.files import check_absent, write_lines
from ..timing.beacon import BEACON_GAIN, beacon, beacon_samples
from . import log, options
from .signals import run_until_signal

_TRUTH_ROWS = 8192  # at a time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", help="writes OUT.sigmf-meta, OUT.sigmf-data and OUT.truth.jsonl")
    add("--frames", type=int, default=10, help="(default %(default)s)")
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


def run(arguments: argparse.Namespace) -> int:
    fmt, antennas = options.format_from(arguments), arguments.antennas
    options.check_frame_size(fmt, antennas)
    frames = whole_number("--frames", arguments.frames, 1)
    truth_path = base_name(arguments.out) + ".truth.jsonl"
    check_absent([truth_path], arguments.force)
    lead = beacon_samples(fmt) * arguments.beacon
    channel = Channel(
        fmt, scenario.population(vars(arguments)), antennas, lead=lead,
        transmitters=[Device(delay=0, cfo_hz=0, fading=False)] * arguments.beacon,
        **scenario.channel_options(vars(arguments)),
    )  # fmt: skip
    streams = [np.pad(BEACON_GAIN * beacon(fmt), (0, fmt.frame_samples))] * arguments.beacon
    settings = {"timing": "beacon" if arguments.beacon else "count", "noise_power": 1.0}
    writer = SigmfWriter(arguments.out, fmt, antennas, settings, overwrite=arguments.force)
    written, period = 0, (lead + fmt.frame_samples) / fmt.sample_rate
    stopping = threading.Event()

    def write_frames() -> None:
        nonlocal written
        for frame in tqdm(range(frames), leave=False, disable=None):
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

    with closing(writer), open(truth_path, "wb") as truth:
        status = run_until_signal(write_frames, lambda _: stopping.set())
    log.info(
        "wrote %d samples on %d antennas, and %d truth records", writer.length, antennas, written
    )
    return status
