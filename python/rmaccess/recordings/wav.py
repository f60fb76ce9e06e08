"""WAV recordings, with I and Q in each pair of channels."""

from __future__ import annotations

import logging
import os
import re
import struct
from typing import Any

import numpy as np

from ..support.errors import InputError
from .datatypes import Datatype
from .inlets import Inlet
from .model import Recording, Segment, Source, whole_samples

log = logging.getLogger("rmaccess")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1", (_PCM, 16): "<i2", (_PCM, 24): "<i4", (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8",
}  # fmt: skip
_UNSET = 0, 0xFFFFFFFF
_MOST_HEADER_BYTES = 1 << 24


def read_wav(inlet: Inlet) -> Recording:
    layout, start, stated = _header(inlet)
    code, channels, rate, _, _, bits = struct.unpack("<HHIIHH", layout[:16])
    if code == _EXTENSIBLE:
        code = int.from_bytes(layout[24:26], "little")
    if (code, bits) not in _COMPONENTS:
        raise InputError(
            f"{inlet.name} is WAV, but neither PCM nor floating point (format {code}, {bits} bits)"
        )
    if channels % 2 or not channels:
        raise InputError(
            f"{inlet.name} is WAV with {channels} channel(s), but each antenna needs two: I and Q"
        )
    datatype = Datatype(np.dtype(_COMPONENTS[code, bits]), packed=bits == 24)
    # What writes to a pipe cannot know the length beforehand.
    size = _true_size(inlet.path, start, stated) if inlet.path else None
    segment = Segment(start, whole_samples(size, datatype, channels // 2))
    source = Source(inlet.name, inlet.open, datatype, channels // 2, (segment,))
    return Recording([source], float(rate) or None)


def _header(inlet: Inlet) -> tuple[bytes, int, int]:
    """The fmt chunk, where the samples begin, and their stated size."""
    stream: Any = inlet.open()

    def part(at: int, count: int) -> bytes:
        if not inlet.path:
            return stream.peek(min(at + count, _MOST_HEADER_BYTES))[at:]
        stream.seek(at)
        return stream.read(count)

    try:
        at, layout, long_size = 12, b"", None
        while len(head := part(at, 8)) == 8 and head[:4] != b"data" and head[:4].strip(b"\0"):
            size = int.from_bytes(head[4:], "little")
            layout = part(at + 8, min(size, 40)) if head[:4] == b"fmt " else layout
            long_size = part(at + 16, 8) if head[:4] == b"ds64" else long_size
            at += 8 + size + size % 2
    finally:
        if inlet.path:
            stream.close()
    if head[:4] != b"data" or len(head) < 8 or len(layout) < 16:
        raise InputError(f"{inlet.name} is cut off before its samples begin")
    return layout, at + 8, int.from_bytes(long_size or head[4:], "little")


def _true_size(path: str, start: int, stated: int) -> int:
    size = os.path.getsize(path) - start
    if stated in _UNSET:  # as a recorder that was stopped leaves it
        return size
    if stated > size:
        log.warning("%s is cut off %d bytes short of its header's length", path, stated - size)
    elif not _are_chunks(path, start + stated + stated % 2):
        log.warning(
            "%s goes on for %d bytes beyond its header's length; it is read to its end",
            path, size - stated,
        )  # fmt: skip
        return size
    return min(size, stated)


def _are_chunks(path: str, at: int) -> bool:
    """Whether the file from there on is notes and the like, and not more samples."""
    end = os.path.getsize(path)
    with open(path, "rb") as stream:
        while at < end:
            stream.seek(at)
            head = stream.read(8)
            size = int.from_bytes(head[4:], "little")
            if not re.fullmatch(rb"[\w ]{4}....", head, re.S) or at + 8 + size > end:
                return False
            at += 8 + size + size % 2
    return True
