"""`rx`: the access point, live through gr-uhd or gr-soapy."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

from ..publishing.publisher import DEFAULT_ENDPOINT
from ..recordings.sigmf_writer import SigmfWriter
from ..support.checks import real_number, whole_number
from ..support.errors import InputError
from ..timing import TIMINGS
from ..waveform.antenna_array import as_array
from ..waveform.format import MAX_ANTENNAS
from . import log, options, radio
from .flowgraph import connect_antennas, run_flowgraph
from .output import DataOutput, status_line

_START_DELAY = 0.5  # seconds; a start at a set time is what aligns the channels
_BUFFER_SECONDS = 0.25
_STALL_SECONDS = 5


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
    radio.add_radio_options(parser, gain=30.0)
    options.add_format_options(parser)
    options.add_decoder_options(parser, endpoint=DEFAULT_ENDPOINT)
    options.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> int:
    fmt = radio.radio_format(arguments)
    channels = arguments.channels or range(
        whole_number("--antennas", arguments.antennas, 1, MAX_ANTENNAS)
    )
    antennas = len(channels)
    options.check_frame_size(fmt, antennas)
    if arguments.duration is not None:
        real_number("--duration", arguments.duration, above=0)
    as_array(arguments.array, antennas)
    output = DataOutput()
    from gnuradio import gr, rmaccess
    from gnuradio.rmaccess._recording_sink import recording_sink

    view = rmaccess.live_view(fmt) if arguments.gui else None
    source, rate, has_time = radio.open_radio("source", arguments, fmt, channels)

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
            {"timing": arguments.timing, "offset": arguments.offset}
            | options.stored_reading(arguments),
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
    if has_time:
        from gnuradio import uhd

        source.set_start_time(source.get_time_now() + uhd.time_spec(_START_DELAY))
    deadline = time.monotonic() + _START_DELAY * has_time + (arguments.duration or math.inf)
    flow = _Flow(lambda: receiver.front_end.samples)

    def is_over() -> bool:
        is_closed = bool(view and not view.keep_open())
        return time.monotonic() > deadline or is_closed or flow.has_stalled()

    status = run_flowgraph(top_block, blocks, receiver.decoder.abandon_subscribers, is_over)
    if arguments.record and recorder.dropped:
        log.warning("the disk was too slow: the recording lacks %d samples", recorder.dropped)
    if not status and not receiver.front_end.samples:
        raise InputError("the radio gave no samples: check its link, its clock and --args")
    if not status and flow.is_stalled:
        raise InputError(f"the radio stopped giving samples {_STALL_SECONDS} s ago: check its link")
    return status


class _Flow:
    def __init__(self, count: Callable[[], int]) -> None:
        self._count, self._last, self._since = count, -1, 0.0
        self.is_stalled = False

    def has_stalled(self) -> bool:
        if (count := self._count()) != self._last:
            self._last, self._since = count, time.monotonic()
        self.is_stalled = time.monotonic() - self._since > _STALL_SECONDS
        return self.is_stalled
