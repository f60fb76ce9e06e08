"""`rx`: the access point, live through gr-uhd."""

from __future__ import annotations

import argparse
import math
import time
from typing import Any

from ..publishing.publisher import DEFAULT_ENDPOINT
from ..recordings.sigmf_writer import SigmfWriter
from ..support.checks import real_number, whole_number
from ..timing import TIMINGS
from ..timing.stream import same_rate
from ..waveform.format import MAX_ANTENNAS
from . import log, options, usrp
from .flowgraph import connect_antennas, run_flowgraph
from .output import DataOutput, status_line

_START_DELAY = 0.5  # seconds; a start at a set time is what aligns the channels
_BUFFER_SECONDS = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--timing", choices=TIMINGS, default="beacon", help="how frames are found (default beacon)")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--antennas", type=int, default=1, help="use the first ANTENNAS channels (default 1)")
    which("--channels", type=options.whole_numbers, metavar="0,1", help="or these channels")
    add("--duration", type=float, metavar="SECONDS", help="stop after this long")
    add("--record", metavar="OUT", help="also save the samples as SigMF")
    add("--force", action="store_true", help="overwrite an existing recording")
    add("--gui", action="store_true", help="open the live view")
    usrp.add_radio_options(parser, gain=30.0)
    options.add_format_options(parser)
    options.add_decoder_options(parser, endpoint=DEFAULT_ENDPOINT)


def run(arguments: argparse.Namespace) -> int:
    fmt = usrp.radio_format(arguments)
    channels = arguments.channels or range(
        whole_number("--antennas", arguments.antennas, 1, MAX_ANTENNAS)
    )
    antennas = len(channels)
    options.check_frame_size(fmt, antennas)
    if arguments.duration is not None:
        real_number("--duration", arguments.duration, above=0)
    output = DataOutput()
    from gnuradio import gr, rmaccess, uhd
    from gnuradio.rmaccess._recording_sink import recording_sink

    view = rmaccess.live_view(fmt) if arguments.gui else None
    with usrp.radio_errors():
        source = usrp.open_usrp(uhd.usrp_source, arguments, fmt, channels, arguments.gain)
        usrp.select_port(source, arguments.antenna_port, antennas)
        usrp.set_time(source, arguments)
    rate = source.get_samp_rate()
    if not same_rate(fmt, rate):
        log.warning("the radio gives %.10g Hz, not %.10g Hz: resampling", rate, fmt.sample_rate)

    def show_status(stats: dict[str, Any]) -> None:
        log.info("%s", status_line(stats))

    receiver = rmaccess.receiver(
        fmt,
        antennas,
        timing=arguments.timing,
        offset=arguments.offset,
        sample_rate=rate,
        full_scale=1.0,
        live=True,
        on_records=output.write_records,
        on_stats=show_status,
        **options.decoder_options_from(arguments),
    )
    top_block, blocks = gr.top_block("rx"), [receiver]
    source.set_min_output_buffer(round(_BUFFER_SECONDS * rate))
    connect_antennas(top_block, source, receiver, antennas)
    if arguments.record:
        writer = SigmfWriter(
            arguments.record,
            fmt,
            antennas,
            {"timing": arguments.timing, "offset": arguments.offset},
            sample_rate=rate,
            frequency=arguments.freq,
            overwrite=arguments.force,
        )
        recorder = recording_sink(writer, antennas, rate, live=True)
        connect_antennas(top_block, source, recorder, antennas)
        blocks.append(recorder)
    if view:
        blocks.append(view)
        view.keep_open()  # opening takes a while, and no samples should be waiting
        top_block.msg_connect(receiver, "snapshots", view, "decoded")
    log.info(
        "receiving on %d channel(s); records on %s", antennas, receiver.decoder.endpoint or "stdout"
    )
    source.set_start_time(source.get_time_now() + uhd.time_spec(_START_DELAY))
    deadline = time.monotonic() + _START_DELAY + (arguments.duration or math.inf)

    def is_over() -> bool:
        return time.monotonic() > deadline or bool(view and not view.keep_open())

    status = run_flowgraph(top_block, blocks, receiver.decoder.abandon_subscribers, is_over)
    if arguments.record and recorder.dropped:
        log.warning("the disk was too slow: the recording lacks %d samples", recorder.dropped)
    return status
