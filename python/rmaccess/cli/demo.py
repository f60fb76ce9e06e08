"""`demo`: transmitter, channel, receiver and a ZMQ subscriber, scored against what was sent."""

from __future__ import annotations

import argparse
import itertools
import threading
from contextlib import closing

import orjson

from .. import scenario
from ..checks import whole_number
from ..publisher import RECORD_TOPIC
from ..subscriber import Subscriber
from . import log, options
from .flowgraph import connect_antennas, run_flowgraph
from .output import TABLE_HEADER, DataOutput, table_row

_ANY_FREE_PORT = "tcp://127.0.0.1:*"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--frames", type=int, help="(default 20; with --gui, until it is closed)")
    parser.add_argument("--gui", action="store_true", help="open the live view, with sliders")
    parser.add_argument("--show", type=int, default=10, help="records to show (default 10)")
    options.add_format_options(parser)
    options.add_channel_options(parser, antennas=16, devices=4000)
    options.add_decoder_options(parser, endpoint=_ANY_FREE_PORT)


def run(arguments: argparse.Namespace) -> int:
    fmt, population = options.format_from(arguments), scenario.population(vars(arguments))
    options.check_frame_size(fmt, arguments.antennas)
    frames = 0 if arguments.gui else 20
    if arguments.frames is not None:
        frames = whole_number("--frames", arguments.frames, 1)
    show = whole_number("--show", arguments.show, 0)
    output = DataOutput()
    from gnuradio import gr, rmaccess

    counter = (frame % (1 << fmt.payload_bits) for frame in itertools.count())
    transmitter = rmaccess.transmitter(fmt, payloads=counter, frames=frames)
    emulator = rmaccess.channel_emulator(
        fmt,
        arguments.antennas,
        background=population,
        frames=frames,
        **scenario.channel_options(vars(arguments)),
    )
    known = scenario.stated_knowledge(vars(arguments))
    settings = known | options.decoder_options_from(arguments)
    settings["wait_for_subscriber"] = True
    receiver = rmaccess.receiver(fmt, arguments.antennas, **settings)
    scorer = rmaccess.score(report=False)
    top_block = gr.top_block("demo")
    top_block.connect(transmitter, emulator)
    connect_antennas(top_block, emulator, receiver, arguments.antennas)
    top_block.msg_connect(emulator, "sent", scorer, "sent")
    top_block.msg_connect(receiver, "frames", scorer, "decoded")
    blocks, view = [transmitter, emulator, receiver, scorer], None
    if arguments.gui:
        blocks.append(view := rmaccess.live_view(fmt, emulator=emulator))
        top_block.msg_connect(receiver, "snapshots", view, "decoded")
        top_block.msg_connect(scorer, "score", view, "score")

    log.info(
        "%d devices and one transmitter block, %d antennas, %s decoder, records on %s",
        arguments.devices, arguments.antennas, arguments.decoder, receiver.decoder.endpoint,
    )  # fmt: skip
    listener = _Listener(receiver.decoder.endpoint, show)
    listener.start()
    try:
        stop_waiting = receiver.decoder.abandon_subscribers
        status = run_flowgraph(
            top_block, blocks, stop_waiting, lambda: bool(view and not view.keep_open())
        )
    finally:
        listener.finish()
    if show:
        output.write_lines([line.encode() for line in (TABLE_HEADER, *listener.rows)])
    published = receiver.decoder.stats()["records"]
    log.info("received %d of %d records over ZMQ", listener.received, published)
    log.info("%d frames: %s", scorer.frames, scorer.total)
    return status


class _Listener(threading.Thread):
    """Counts the records that arrive, and keeps the first few as table rows."""

    def __init__(self, endpoint: str, keep: int) -> None:
        super().__init__(daemon=True)
        self._subscriber = Subscriber(endpoint.replace("0.0.0.0", "127.0.0.1"), (RECORD_TOPIC,))
        self._keep, self._finishing = keep, False
        self.rows: list[str] = []
        self.received = 0

    def run(self) -> None:
        with closing(self._subscriber):
            while (message := self._subscriber.receive(0.2)) or not self._finishing:
                if message:
                    self.received += 1
                    if len(self.rows) < self._keep:
                        self.rows.append(table_row(orjson.loads(message[1])))

    def finish(self) -> None:
        self._finishing = True
        self.join()
