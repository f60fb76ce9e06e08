"""`generate`: a simulated SigMF recording, with what was sent."""

from __future__ import annotations

import argparse

from tqdm import tqdm

from ..channel import scenario
from ..publishing.records import to_json
from ..recordings.sigmf_writer import SigmfWriter, base_name
from ..support.checks import whole_number
from ..support.files import check_absent, write_lines
from ..timing.beacon import beacon_samples
from ..waveform.messages import Messages
from . import log, options
from .flowgraph import connect_antennas, run_flowgraph
from .output import DataOutput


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
    DataOutput()
    from gnuradio import gr, rmaccess
    from gnuradio.rmaccess._recording_sink import recording_sink

    lead = beacon_samples(fmt) * arguments.beacon
    written, period = 0, (lead + fmt.frame_samples) / fmt.sample_rate

    def write_truth(frame: int, sent: Messages) -> None:
        nonlocal written
        sent = sent.take(sent.in_cell | (sent.snr_db >= arguments.truth_floor_db))
        write_lines(
            truth.fileno(),
            to_json(fmt, sent, [(frame, frame * period, len(sent))], written),
            truth_path,
        )
        written += len(sent)
        bar.update()

    emulator = rmaccess.channel_emulator(
        fmt,
        antennas,
        transmitters=[rmaccess.Device(delay=0, cfo_hz=0, fading=False)] * arguments.beacon,
        background=scenario.population(vars(arguments)),
        frames=frames,
        beacon=arguments.beacon,
        on_sent=write_truth,
        **scenario.channel_options(vars(arguments)),
    )
    settings = {"timing": "beacon" if arguments.beacon else "count", "noise_power": 1.0}
    writer = SigmfWriter(arguments.out, fmt, antennas, settings, overwrite=arguments.force)
    sink = recording_sink(writer, antennas, fmt.sample_rate, live=False)
    top_block, blocks = gr.top_block("generate"), [emulator, sink]
    connect_antennas(top_block, emulator, sink, antennas)
    if arguments.beacon:
        blocks.append(rmaccess.transmitter(fmt, timing="beacon", frames=frames))
        top_block.connect(blocks[-1], emulator)
    with open(truth_path, "wb") as truth, tqdm(total=frames, leave=False, disable=None) as bar:
        status = run_flowgraph(top_block, blocks)
    log.info(
        "wrote %d samples on %d antennas, and %d truth records", writer.length, antennas, written
    )
    return status
