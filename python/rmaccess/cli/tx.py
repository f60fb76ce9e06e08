"""`tx`: one or several devices, live through gr-uhd or gr-soapy."""

from __future__ import annotations

import argparse
import itertools
import time
from collections.abc import Iterator

from ..support.checks import whole_number
from ..support.errors import InputError
from ..waveform.byte_messages import pack
from ..waveform.encoder import payload_value
from ..waveform.format import Format
from . import log, options, radio
from .flowgraph import run_flowgraph
from .lines import LineSender
from .output import DataOutput

_BUFFER_SECONDS = 0.1
_DRAIN_SECONDS = 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--timing",
        choices=("beacon", "follow", "clock", "count"),
        default="beacon",
        help="send a beacon (default), follow one, use a shared clock, or none",
    )
    add(
        "--devices",
        type=int,
        default=4,
        help="messages a frame, each an id and a counter (default 4)",
    )
    add("--first-id", type=int, default=0, help="the first device's id (default 0)")
    sent = parser.add_mutually_exclusive_group().add_argument
    sent(
        "--text", action="append", help="send this message in every frame instead; may be repeated"
    )
    sent("--stdin", action="store_true", help="send each line of stdin once, as it comes")
    sent(
        "--payload",
        action="append",
        type=_hexadecimal,
        metavar="HEX",
        help="send this raw payload in every frame instead; may be repeated",
    )
    add("--frames", type=int, default=0, help="stop after this many (default: never)")
    add("--channel", type=int, default=0, help="the radio's channel (default 0)")
    add("--amplitude", type=float, help="each chirp's RMS (default: the most that never clips)")
    add("--lead", type=float, default=0.1, metavar="SECONDS", help="of timed bursts (default 0.1)")
    add("--rx-gain", type=float, default=30.0, metavar="DB", help="to hear the beacon (default 30)")
    radio.add_radio_options(parser, gain=0.0)
    options.add_format_options(parser)


def run(arguments: argparse.Namespace) -> int:
    fmt, channels = radio.radio_format(arguments), [arguments.channel]
    if arguments.stdin:
        payloads, per_frame = itertools.cycle(list[int]()), 1
    elif arguments.payload or arguments.text:
        values = [payload_value(fmt, value) for value in arguments.payload or ()]
        values += [pack(fmt, text) for text in arguments.text or ()]
        payloads, per_frame = itertools.cycle(values), len(values)
    else:
        per_frame = whole_number("--devices", arguments.devices, 0, 1024)
        payloads = _ids_and_counters(fmt, arguments.first_id, per_frame)  # type: ignore[assignment]
    DataOutput()
    from gnuradio import blocks, gr, rmaccess

    sink, rate, has_time = radio.open_radio("sink", arguments, fmt, channels)
    transmitter = rmaccess.transmitter(
        fmt,
        payloads=payloads,
        per_frame=max(per_frame, 1),
        frames=arguments.frames,
        radio=True,
        amplitude=arguments.amplitude,
        timing=arguments.timing,
        offset=arguments.offset,
        clock=lambda: sink.get_time_now().get_real_secs(),
        lead=arguments.lead,
        sample_rate=rate,
    )
    top_block, ours = gr.top_block("tx"), [transmitter]
    transmitter.set_min_output_buffer(round(_BUFFER_SECONDS * rate))
    top_block.connect(transmitter, sink)
    if has_time:
        top_block.msg_connect(sink, "async_msgs", transmitter, "radio")
    if arguments.timing == "follow":
        source, rate, _ = radio.open_radio("source", arguments, fmt, channels, is_second=True)
        ours.append(front_end := rmaccess.front_end(fmt, timing="beacon", sample_rate=rate))
        source.set_min_output_buffer(round(_BUFFER_SECONDS * rate))
        top_block.connect(
            source, front_end, blocks.null_sink(gr.sizeof_gr_complex * fmt.subcarriers)
        )
        top_block.msg_connect(front_end, "beacon", transmitter, "beacon")
        log.info("listening for the beacon; sending only while it is heard")
    log.info("sending %d message(s) a frame on %.10g Hz", per_frame, arguments.freq)

    finished_at: list[float] = []
    lines = LineSender(fmt, transmitter) if arguments.stdin else None

    def has_drained() -> bool:
        """A follower's receiver never ends, and a radio still holds the bursts sent ahead."""
        if not finished_at and (transmitter.finished_sending or (lines and lines.is_done)):
            finished_at.append(time.monotonic())
        wait = 2 * arguments.lead + _DRAIN_SECONDS + 2 * fmt.frame_seconds
        return bool(finished_at) and time.monotonic() - finished_at[0] > wait

    status = run_flowgraph(top_block, ours, until=has_drained)
    while status == 0 and transmitter.finished_sending and not has_drained():
        time.sleep(0.02)
    log.info(
        "sent %d messages; %d frames scaled down, %d late bursts or underflows",
        transmitter.sent, transmitter.limited, transmitter.radio_errors,
    )  # fmt: skip
    if lines and lines.refused and not status:
        raise InputError(f"{lines.refused} of the lines were too long, and were not sent")
    return status


def _ids_and_counters(fmt: Format, first_id: int, devices: int) -> Iterator[int]:
    """Each device's id in the payload's upper half, and the count of its messages in the lower."""
    low_bits = fmt.payload_bits // 2
    ids = 1 << (fmt.payload_bits - low_bits)
    if not 0 <= first_id <= ids - devices:
        raise InputError(f"--first-id and --devices must keep the ids from 0 to {ids - 1}")
    counts = itertools.count() if devices else iter(())
    return (
        (first_id + k) << low_bits | count % (1 << low_bits)
        for count in counts
        for k in range(devices)
    )


def _hexadecimal(text: str) -> int:
    try:
        return int(text, 16)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected hexadecimal digits, not {text!r}") from None
