"""`listen`: a table on a terminal, JSON lines in a pipe."""

from __future__ import annotations

import argparse
import math
import time
from contextlib import closing, suppress
from typing import Any

import orjson

from ..publishing.publisher import DEFAULT_ENDPOINT, RECORD_TOPIC, STATS_TOPIC
from ..publishing.subscriber import Subscriber
from ..support.checks import real_number, whole_number
from ..support.errors import InputError
from . import log
from .output import DataOutput


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("endpoint", nargs="?", default=DEFAULT_ENDPOINT, help="(default %(default)s)")
    add("--count", type=int, help="stop after this many records")
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long without a record")
    add("--stats", action="store_true", help="show the decoder's statistics on stderr")
    add("--curve-key", metavar="FILE", help="this client's NAME.key_secret")
    add("--curve-server", metavar="FILE", help="the publisher's NAME.key")


def run(arguments: argparse.Namespace) -> None:
    count, timeout = arguments.count, arguments.timeout
    remaining = math.inf if count is None else whole_number("--count", count, 1)
    patience = math.inf if timeout is None else real_number("--timeout", timeout, above=0)
    topics = (RECORD_TOPIC, STATS_TOPIC) if arguments.stats else (RECORD_TOPIC,)
    output = DataOutput()
    expected, last_record = None, time.monotonic()
    with closing(
        Subscriber(arguments.endpoint, topics, arguments.curve_key, arguments.curve_server)
    ) as subscriber:
        log.info("listening to %s", arguments.endpoint)
        while remaining and time.monotonic() - last_record < patience:
            topic, text = subscriber.receive(0.1) or (None, b"")
            if topic == STATS_TOPIC:
                log.info("%s", text.decode(errors="replace"))
            elif topic == RECORD_TOPIC:
                record = _read_record(text)
                if expected is not None and record["seq"] > expected:
                    log.warning(
                        "missed %d records before seq %d", record["seq"] - expected, record["seq"]
                    )
                output.write_records([text])
                expected, last_record = record["seq"] + 1, time.monotonic()
                remaining -= 1


def _read_record(text: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        record = orjson.loads(text)
        if isinstance(record, dict) and isinstance(record.get("seq"), int):
            return record
    raise InputError(f"the publisher is no gr-rmaccess decoder: it sent {text[:40]!r} as a record")
