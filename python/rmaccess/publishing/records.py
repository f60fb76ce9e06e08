"""Messages as the JSON records of docs/records.md."""

from __future__ import annotations

import json
import math
from array import array
from binascii import hexlify
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import orjson

from ..waveform import byte_messages
from ..waveform.encoder import join_payloads
from ..waveform.format import Format
from ..waveform.messages import Messages

SCHEMA = 1


def to_records(
    fmt: Format,
    messages: Messages,
    frame: int = 0,
    seq: int = 0,
    time: float | None = None,
    *,
    unpack: bool = False,
) -> list[dict[str, Any]]:
    """One plain dict per message, numbered from `seq`. `time` defaults to the frame's start.

    Messages that have times of their own keep them.
    unpack: add the bytes that each payload holds, as `data` and `text`.
    """
    start = frame * fmt.frame_seconds if time is None else time
    return [
        orjson.loads(line)
        for line in to_json(fmt, messages, [(frame, start, len(messages))], seq, unpack)
    ]


def to_json(
    fmt: Format,
    messages: Messages,
    frames: Sequence[tuple[int, float, int]],
    seq: int,
    unpack: bool = False,
) -> Sequence[bytes]:
    """One JSON object per message. `frames` gives (number, time, count) for each run of messages.

    Real time is 40,000 records a second, so whole columns are serialised at once and then joined.
    """
    from .columns import PAIRS, Column, join_columns  # Numba, which a subscriber does not need

    count = len(messages)
    if not count:
        return []
    slot, P, b = messages.chirps
    chirps = []
    for block in range(fmt.sub_blocks):
        bits = np.hstack([P[:, block].reshape(count, -1), b[:, block]]).astype(np.uint8, copy=False)
        prefix = b',{"slot":' if block else b'","bits":%d,"chirps":[{"slot":' % fmt.payload_bits
        chirps += [
            Column(prefix, _listed(slot[:, block])),
            Column(_blank_chirp(fmt.m), bits.tobytes(), is_filled_in=True),
        ]
    numbers = {
        "delta": messages.delta,
        "delay_s": messages.delta / (2 * math.pi * fmt.spacing),
        "cfo_hz": np.round(messages.cfo_hz, 2),
        "snr_db": messages.snr_db.round(2),
        "in_cell": np.asarray(messages.in_cell, bool),
        "confidence": np.round(messages.confidence, 2),
        "p_wrong": _three_figures(messages.p_wrong),
        "delay_spread_s": _three_figures(messages.delay_spread),
        "doppler_hz": np.round(messages.doppler_hz, 1),
    }
    for name, angles in ("azimuth_deg", messages.azimuth), ("elevation_deg", messages.elevation):
        if not np.isnan(messages.azimuth[0]):
            numbers[name] = angles.round(2)
    if np.isnan(messages.time[0]):
        counted = b"".join(b"%d," % frame * run for frame, _, run in frames)
        timed, opening = b"".join((orjson.dumps(t) + b",") * run for _, t, run in frames), b""
    else:
        counted, timed = _listed(frame_numbers(fmt, messages)), _listed(messages.time.round(9))
        opening = b',"timing":"free"'
    columns = [
        Column(b'{"schema":%d,"seq":' % SCHEMA, _listed(np.arange(seq, seq + count))),
        Column(b',"frame":', counted),
        Column(b',"time":', timed),
        Column(opening + b',"payload":"', _hex(fmt, messages.payloads), 2 * fmt.payload_bytes),
        *chirps,
        Column(b'],"h":', width=PAIRS),
        *(Column(b',"%b":' % name.encode(), _listed(values)) for name, values in numbers.items()),
    ]
    lines = join_columns(columns, messages.h, b"" if unpack else b"}")
    if unpack:
        endings = (ascii_json(message_fields(payload))[1:] for payload in messages.payloads)
        return [line + b"," + ending for line, ending in zip(lines, endings, strict=True)]
    return lines


def frame_numbers(fmt: Format, messages: Messages) -> np.ndarray:
    """Of free-running messages: how many frames would have fitted before each."""
    return np.floor(messages.time / fmt.frame_seconds).astype(np.int64)


def message_fields(payload: int) -> dict[str, str | None]:
    data = byte_messages.unpack(payload)
    return {"data": None if data is None else data.hex(), "text": byte_messages.as_text(data)}


def ascii_json(record: dict[str, Any]) -> bytes:
    """With all else escaped, so that text off the air cannot steer a terminal."""
    return json.dumps(record, separators=(",", ":")).replace("\x7f", "\\u007f").encode()


def _listed(values: np.ndarray) -> bytes:
    """With commas between them. NaN becomes null."""
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]


def _hex(fmt: Format, payloads: list[int]) -> bytes:
    if fmt.payload_bytes > 8:
        return hexlify(join_payloads(fmt, payloads))
    words = (
        np.frombuffer(array("Q", payloads), np.uint64).astype(">u8").view(np.uint8).reshape(-1, 8)
    )
    return hexlify(words[:, 8 - fmt.payload_bytes :].tobytes())


def _three_figures(values: np.ndarray) -> np.ndarray:
    """In single precision, which prints without a tail of rounding error."""
    exponents = np.floor(np.log10(np.maximum(values, 1e-30), dtype=np.float32)) - 2
    unit = np.exp(math.log(10) * exponents.astype(float))
    return (np.round(values / unit) * unit).astype(np.float32)


@cache
def _blank_chirp(m: int) -> bytes:
    """The JSON after a chirp's slot."""
    return b"," + orjson.dumps({"P": [[0] * m] * m, "b": [0] * m})[1:]
