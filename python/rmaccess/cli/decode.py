"""`decode`: a recording through the front end and decoder blocks; one JSON record per line."""

from __future__ import annotations

import argparse
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from tqdm import tqdm

from ..recordings.model import Recording
from ..recordings.opening import open_recording
from ..recordings.reader import Chunk, convert, read_chunks
from ..support.checks import given, real_number
from ..support.errors import InputError
from ..timing import TIMINGS
from ..timing.diagnosis import diagnose
from ..timing.find_start import find_start, samples_to_find_start
from ..timing.stream import checked_offset, checked_rate, same_rate
from ..waveform.format import Format
from . import log, options
from .flowgraph import connect_antennas, run_flowgraph
from .output import DataOutput

_OFTEN = 0.1  # share of the frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="SigMF, raw, WAV or .npy; - for stdin; several are one antenna each",
    )
    add = parser.add_argument_group("recording").add_argument
    add("--datatype", help="such as cf32, sc16, cs8, cu8 or ci16_be")
    add("--rate", type=float, metavar="HZ", help="the sample rate (default: the format's)")
    add("--antennas", type=int, help="how many are interleaved in a raw file")
    add(
        "--center-offset",
        "--centre-offset",
        type=float,
        default=0.0,
        metavar="HZ",
        help="how far the signal lies above the recording's centre",
    )
    add("--swap-iq", action="store_true", help="I and Q are the other way round")
    add("--timing", choices=TIMINGS, help="how frames are found (default count)")
    start = parser.add_mutually_exclusive_group().add_argument
    start("--offset", type=int, metavar="SAMPLES", help="where the first frame begins")
    start("--find-start", action="store_true", help="work that out from the signal")
    options.add_format_options(parser)
    options.add_decoder_options(parser)
    parser.add_argument("--devices", type=int, help="tell the paper decoder the field's size")
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)  # decoding has no randomness


def run(arguments: argparse.Namespace) -> int:
    recording = open_recording(arguments.files, arguments.datatype, arguments.antennas)
    antennas, stored = recording.antennas, recording.settings
    fmt, rate = _format_and_rate(arguments, recording)
    options.check_frame_size(fmt, antennas)
    step = Fraction(1) if same_rate(fmt, rate) else Fraction(rate) / Fraction(fmt.sample_rate)
    shift = real_number("--center-offset", arguments.center_offset, -rate / 2, rate / 2) / rate
    chunks = convert(read_chunks(recording), antennas, step, shift, arguments.swap_iq)
    timing = arguments.timing or (
        "count" if arguments.find_start else stored.get("timing", "count")
    )
    offset = stored.get("offset", 0) if arguments.offset is None else arguments.offset
    offset = round(checked_offset(offset, timing == "clock") / step)
    head = _Head(chunks, samples_to_find_start(fmt))
    if arguments.find_start:
        if timing != "count":
            raise InputError(f"--find-start is for recordings without --timing {timing}")
        offset = find_start(fmt, head.read_ahead())
        log.info("the first whole frame starts at sample offset %d", round(offset * step))

    output = DataOutput()
    from gnuradio import gr, rmaccess
    from gnuradio.rmaccess._recording_source import recording_source

    known = {"threshold": stored.get("noise_power"), "noise_power": stored.get("noise_power")}
    settings = known | options.decoder_options_from(arguments) | given(vars(arguments), ["devices"])
    # Without stamps a recording counts as beginning at time 0, which is counting.
    framing = "count" if timing == "clock" and not recording.indices else timing
    receiver = rmaccess.receiver(
        fmt, antennas, timing=framing, offset=offset, on_records=output.write_lines, **settings
    )
    # Enough to complete a frame of which two symbols are there, or all of a very short one.
    padding = fmt.frame_samples - min(2, fmt.symbols) * fmt.symbol_samples
    started = time.monotonic()
    with tqdm(total=recording.length, unit="S", unit_scale=True, leave=False, disable=None) as bar:
        source = recording_source(
            iter(head), antennas, fmt.sample_rate, padding, lambda read: bar.update(read - bar.n)
        )
        top_block = gr.top_block("decode")
        connect_antennas(top_block, source, receiver, antennas)
        status = run_flowgraph(top_block, [source, receiver], receiver.decoder.abandon_subscribers)
    stats = receiver.decoder.stats() | receiver.front_end.status()
    _summarise(fmt, stats, time.monotonic() - started)
    if status == 0:
        spare = source.length - receiver.front_end._framed_until
        if stats["frames"] and spare < -fmt.cp * fmt.oversample:
            log.warning(
                "the last frame is cut off %d samples short; some of it may be lost", -spare
            )
        elif stats["frames"] and spare > fmt.cp * fmt.oversample:
            log.warning("the last %d samples are a cut-off frame, too short to decode", spare)
        if not stats["records"]:
            log.warning("nothing decoded; %s", diagnose(fmt, head.samples(), timing, offset))
    return status


def _format_and_rate(arguments: argparse.Namespace, recording: Recording) -> tuple[Format, float]:
    """The format, at the oversampling that suits the recording's rate, and that rate."""
    fmt = options.format_from(arguments, recording.settings.get("format"))
    rate = recording.sample_rate if arguments.rate is None else arguments.rate
    if rate is None:
        log.info("taking the sample rate to be %.10g Hz; give --rate if it is not", fmt.sample_rate)
    rate = checked_rate(fmt, rate)
    if arguments.oversample is None:
        ratio = rate / (fmt.subcarriers * fmt.spacing)
        fmt = replace(fmt, oversample=min(max(round(ratio), 1), 16))
        if not same_rate(fmt, rate):
            # At 1 the band's edges would alias, unless there is next to nothing beyond them.
            fmt = replace(fmt, oversample=1 if ratio < 1.25 else 2)
    if not same_rate(fmt, rate):
        log.info("resampling from %.10g Hz to %.10g Hz", rate, fmt.sample_rate)
    return fmt, rate


def _summarise(fmt: Format, stats: dict[str, Any], seconds: float) -> None:
    speed = stats["frames"] * fmt.frame_seconds / seconds
    log.info(
        "%d frames, %d records in %.2f s, %.2f times real time",
        stats["frames"],
        stats["records"],
        seconds,
        speed,
    )
    if stats["missed"] or stats["overflows"]:
        log.warning(
            "%d frames lost to %d gaps or to a lost beacon", stats["missed"], stats["overflows"]
        )
    if stats["interference_db"] is not None or stats["disturbed"] > _OFTEN * stats["frames"]:
        log.info("%d frames held interference, or signal that did not decode", stats["disturbed"])
    if stats["invalid"]:
        log.warning("%d frames skipped for NaN or infinite samples", stats["invalid"])
    if stats["dropped"]:
        log.warning("%d frames read but not decoded", stats["dropped"])


class _Head:
    """Passes chunks on, and keeps the first `count` samples that follow one another."""

    def __init__(self, chunks: Iterator[Chunk], count: int) -> None:
        self._kept: list[np.ndarray] = []
        self._missing: float = count
        self._chunks = map(self._keep, chunks)
        self._ahead: list[Chunk] = []

    def __iter__(self) -> Iterator[Chunk]:
        return itertools.chain(self._ahead, self._chunks)

    def read_ahead(self) -> np.ndarray:
        while self._missing > 0 and (chunk := next(self._chunks, None)):
            self._ahead.append(chunk)
        return self.samples()

    def samples(self) -> np.ndarray:
        return np.hstack(self._kept) if self._kept else np.empty((1, 0), np.complex64)

    def _keep(self, chunk: Chunk) -> Chunk:
        if chunk.stamp is not None and self._kept:
            self._missing = -math.inf
        if self._missing > 0 and chunk.samples.size:
            self._kept.append(chunk.samples)
            self._missing -= chunk.samples.shape[1]
        return chunk
