"""`listen`: a table on a terminal, JSON lines in a pipe."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

import orjson

from ..publishing.merging import Merger, Record
from ..publishing.publisher import DEFAULT_ENDPOINT, RECORD_TOPIC, STATS_TOPIC
from ..publishing.records import ascii_json, message_fields
from ..publishing.subscriber import Subscriber, wait_for_any
from ..support.checks import real_number, whole_number
from ..support.errors import InputError
from ..support.text import printable
from . import log
from .output import DataOutput

_TURN = 256  # messages from one endpoint, before the next has its turn
_SILENT_SECONDS = 5  # a decoder sends its statistics every second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "endpoint",
        nargs="*",
        default=[DEFAULT_ENDPOINT],
        help=f"of a decoder (default {DEFAULT_ENDPOINT}); the records of several are merged",
    )
    add("--count", type=int, help="stop after this many records")
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long without a record")
    add("--text", action="store_true", help="show payloads as bytes and text")
    add("--stats", action="store_true", help="show the decoder's statistics on stderr")
    add("--curve-key", metavar="FILE", help="this client's NAME.key_secret")
    add(
        "--curve-server",
        action="append",
        metavar="FILE",
        help="the publisher's NAME.key; one for all endpoints, or one for each",
    )
    add = parser.add_argument_group("merging").add_argument
    add("--wait", type=float, default=1.0, metavar="SECONDS", help="for the others (default 1)")
    add(
        "--tolerance",
        type=float,
        default=0.002,
        metavar="SECONDS",
        help="between the times of a message's records (default 0.002); inf with no shared clock",
    )


def run(arguments: argparse.Namespace) -> None:
    count, timeout, endpoints = arguments.count, arguments.timeout, arguments.endpoint
    remaining = math.inf if count is None else whole_number("--count", count, 1)
    patience = math.inf if timeout is None else real_number("--timeout", timeout, above=0)
    if arguments.tolerance != math.inf:
        real_number("--tolerance", arguments.tolerance, 1e-6)
    merger = Merger(len(endpoints), real_number("--wait", arguments.wait, 0), arguments.tolerance)
    servers = arguments.curve_server or [None]
    if len(servers) not in (1, len(endpoints)) or len(set(endpoints)) < len(endpoints):
        raise InputError("give each endpoint once, with one --curve-server for all or one for each")
    output, last_record = DataOutput(), time.monotonic()

    def show(lines: list[bytes]) -> None:
        nonlocal remaining
        lines = lines[: int(min(remaining, len(lines)))]
        remaining -= len(lines)
        output.write_records(lines)

    with ExitStack() as stack:
        sources = [
            stack.enter_context(closing(_Source(endpoint, server, arguments)))
            for endpoint, server in zip(endpoints, servers * len(endpoints), strict=False)
        ]
        log.info("listening to %s", ", ".join(endpoints))
        try:
            while remaining and time.monotonic() - last_record < patience:
                wait_for_any(sources, 0.05)
                for number, source in enumerate(sources):
                    for line, record in source.records():
                        last_record = time.monotonic()
                        if len(sources) > 1:
                            merger.add(number, record, last_record)
                        elif remaining:
                            show([line])
                show([ascii_json(record) for record in merger.take(time.monotonic())])
        finally:
            show([ascii_json(record) for record in merger.take(math.inf)])
            for endpoint, late in zip(endpoints, merger.late, strict=True):
                if late:
                    log.warning("%d records from %s came too late: raise --wait", late, endpoint)


class _Source(Subscriber):
    """One decoder. It tells of records that were missed, and among several of its silences."""

    def __init__(self, endpoint: str, server: str | None, arguments: argparse.Namespace) -> None:
        super().__init__(endpoint, (RECORD_TOPIC, STATS_TOPIC), arguments.curve_key, server)
        self._endpoint, self._arguments = endpoint, arguments
        self._is_one_of_several = len(arguments.endpoint) > 1
        self._from = f" from {endpoint}" * self._is_one_of_several
        self._expected: int | None = None
        self._heard_at, self._is_silent = time.monotonic(), False

    def records(self) -> Iterator[tuple[bytes, Record]]:
        """Those that have come, as JSON and as read."""
        for _ in range(_TURN):
            if not (message := self.receive(0)):
                break
            if self._is_silent:
                log.info("%s is back", self._endpoint)
            self._heard_at, self._is_silent = time.monotonic(), False
            if message[0] == RECORD_TOPIC:
                yield self._read(message[1])
            elif message[0] == STATS_TOPIC and self._arguments.stats:
                log.info("%s%s", printable(message[1]), self._from)
        is_overdue = self._is_one_of_several and time.monotonic() - self._heard_at > _SILENT_SECONDS
        if is_overdue and not self._is_silent:
            self._is_silent = True
            log.warning("nothing comes from %s; going on without it", self._endpoint)

    def _read(self, line: bytes) -> tuple[bytes, Record]:
        record = _read_record(line, self._is_one_of_several or self._arguments.text)
        if self._expected is not None and (gap := record["seq"] - self._expected) > 0:
            log.warning("missed %d records before seq %d%s", gap, record["seq"], self._from)
        self._expected = record["seq"] + 1
        if self._arguments.text:
            record |= message_fields(int(record["payload"], 16))
            line = ascii_json(record)
        return line, record


def _read_record(text: bytes, needs_content: bool) -> Record:
    with suppress(ValueError, KeyError, TypeError):
        record = orjson.loads(text)
        has_content = not needs_content or (int(record["payload"], 16), record["time"] + 0.0)
        if isinstance(record["seq"], int) and has_content:
            return record
    raise InputError(f"the publisher is no gr-rmaccess decoder: it sent {text[:40]!r} as a record")
