"""Messages as the JSON records of docs/records.md."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import orjson

from .format import Format
from .messages import Messages

SCHEMA = 1


def to_records(
    fmt: Format, messages: Messages, frame: int = 0, seq: int = 0, time: float | None = None
) -> list[dict[str, Any]]:
    """One plain dict per message, numbered from `seq`. `time` defaults to the frame's start."""
    return [orjson.loads(line) for line in to_json(fmt, messages, frame, seq, time)]


def to_json(
    fmt: Format, messages: Messages, frame: int = 0, seq: int = 0, time: float | None = None
) -> list[bytes]:
    """`to_records` as JSON, one object per message with no newline."""
    slot, P, b = messages.chirps
    slots, blocks = slot.tolist(), range(fmt.sub_blocks)
    P, b = np.ascontiguousarray(P), np.ascontiguousarray(b)
    h = np.ascontiguousarray(messages.h, np.complex64).view(np.float32)
    h = h.reshape(*messages.h.shape, 2)
    hex_digits = f"0{2 * fmt.payload_bytes}x"
    start = frame * fmt.frame_seconds if time is None else time
    seconds_per_radian = 1 / (2 * math.pi * fmt.spacing)
    bits = fmt.payload_bits
    columns = zip(
        messages.payloads,
        messages.delta.tolist(),
        messages.cfo_hz.round(2).tolist(),
        messages.snr_db.round(2).tolist(),
        messages.in_cell.tolist(),
        messages.confidence.round(2).tolist(),
        strict=True,
    )
    return [
        orjson.dumps(
            {
                "schema": SCHEMA,
                "seq": seq + k,
                "frame": frame,
                "time": start,
                "payload": format(payload, hex_digits),
                "bits": bits,
                "chirps": [{"slot": slots[k][j], "P": P[k, j], "b": b[k, j]} for j in blocks],
                "h": h[k],
                "delta": delta,
                "delay_s": delta * seconds_per_radian,
                "cfo_hz": cfo_hz,
                "snr_db": snr_db,
                "in_cell": in_cell,
                "confidence": confidence,  # orjson writes NaN as null
            },
            option=orjson.OPT_SERIALIZE_NUMPY,
        )
        for k, (payload, delta, cfo_hz, snr_db, in_cell, confidence) in enumerate(columns)
    ]
