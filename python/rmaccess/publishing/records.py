"""Messages as the JSON records of docs/records.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import orjson

from ..waveform.format import Format
from ..waveform.messages import Messages

SCHEMA = 1


def to_records(
    fmt: Format, messages: Messages, frame: int = 0, seq: int = 0, time: float | None = None
) -> list[dict[str, Any]]:
    """One plain dict per message, numbered from `seq`. `time` defaults to the frame's start."""
    start = frame * fmt.frame_seconds if time is None else time
    return [
        orjson.loads(line) for line in to_json(fmt, messages, [(frame, start, len(messages))], seq)
    ]


def to_json(
    fmt: Format, messages: Messages, frames: Sequence[tuple[int, float, int]], seq: int
) -> list[bytes]:
    """One JSON object per message. `frames` gives (number, time, count) for each run of messages.

    Real time is 40,000 records a second, so whole columns are serialised at once and then joined.
    """
    count = len(messages)
    if not count:
        return []
    stamps = []
    for frame, time, run in frames:
        stamps += [b'"frame":%d,"time":%b' % (frame, orjson.dumps(time))] * run
    template = (
        b'{"schema":%d,"seq":%%d,%%b,"payload":"%%0%dx","bits":%d,'
        b'"chirps":[%%b],"h":[[%%b]],"delta":%%b,"delay_s":%%b,"cfo_hz":%%b,"snr_db":%%b,'
        b'"in_cell":%%b,"confidence":%%b,"p_wrong":%%b,"delay_spread_s":%%b}'
    ) % (SCHEMA, 2 * fmt.payload_bytes, fmt.payload_bits)
    h = np.ascontiguousarray(messages.h, np.complex64).view(np.float32).reshape(count, -1, 2)
    rounded = np.array([messages.cfo_hz, messages.snr_db, messages.confidence]).round(2)
    delays = np.array([messages.delta, messages.delta / (2 * math.pi * fmt.spacing)])
    cfo_hz, snr_db, confidence = (row.split(b",") for row in _rows(rounded))  # NaN becomes null
    columns = zip(
        range(seq, seq + count),
        stamps,
        messages.payloads,
        _chirps(fmt, messages),
        _rows(h),
        *(row.split(b",") for row in _rows(delays)),
        cfo_hz,
        snr_db,
        [b"true" if inside else b"false" for inside in messages.in_cell.tolist()],
        confidence,
        *(
            row.split(b",")
            for row in _rows(_three_figures(messages.p_wrong, messages.delay_spread))
        ),
        strict=True,
    )
    return [template % values for values in columns]


def _three_figures(*columns: np.ndarray) -> np.ndarray:
    """In single precision, which prints without a tail of rounding error."""
    values = np.array(columns)
    unit = 10 ** (np.floor(np.log10(np.maximum(values, 1e-30))) - 2)
    return (np.round(values / unit) * unit).astype(np.float32)


def _rows(array: np.ndarray) -> list[bytes]:
    """The JSON of each array[k], without its outer brackets."""
    text, depth = orjson.dumps(array, option=orjson.OPT_SERIALIZE_NUMPY), array.ndim - 1
    return text[array.ndim : -array.ndim].split(b"]" * depth + b"," + b"[" * depth)


def _chirps(fmt: Format, messages: Messages) -> list[bytes]:
    slot, P, b = messages.chirps
    blank, places = _blank_chirp(fmt.m)
    text = np.tile(blank, (slot.size, 1))
    text[:, places] = np.hstack([P.reshape(slot.size, -1), b.reshape(slot.size, -1)]) + ord("0")
    pairs = zip(slot.ravel().tolist(), text.view(f"S{len(blank)}").ravel().tolist(), strict=True)
    chirps = [b'{"slot":%d%b' % pair for pair in pairs]
    if fmt.d == 0:
        return chirps
    starts = range(0, len(chirps), fmt.sub_blocks)
    return [b",".join(chirps[at : at + fmt.sub_blocks]) for at in starts]


@cache
def _blank_chirp(m: int) -> tuple[np.ndarray, np.ndarray]:
    """The JSON after a chirp's slot, and where its digits are."""
    blank = np.frombuffer(b"," + orjson.dumps({"P": [[0] * m] * m, "b": [0] * m})[1:], np.uint8)
    return blank, np.flatnonzero(blank == ord("0"))
