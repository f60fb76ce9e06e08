"""Raw, WAV and .npy recordings."""

from __future__ import annotations

import io
import os
import struct
from functools import partial

import numpy as np

from ..support.errors import InputError
from ..waveform.format import MAX_ANTENNAS
from .datatypes import Datatype, parse_datatype
from .folders import Folder
from .model import Recording, Segment, Source, whole_samples

STDIN = "-"
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def read_raw(path: str, datatype: Datatype | None, channels: int) -> Recording:
    if path == STDIN:
        stdin = partial(io.FileIO, 0, closefd=False)
        datatype = datatype or parse_datatype("cf32")
        return Recording([Source("stdin", stdin, datatype, channels, (Segment(0, None),))])
    if datatype is None:
        try:
            datatype = parse_datatype(os.path.splitext(path)[1][1:])
        except InputError:
            raise InputError(
                f"the name {path} does not tell its sample type: give --datatype. That is cf32 "
                "for a File Sink or uhd_rx_cfile, and sc16 for rx_samples_to_file, by default"
            ) from None
    count = whole_samples(Folder().size(path), datatype, channels)  # None for a named pipe
    return Recording([_source(path, datatype, channels, 0, count)])


def read_wav(path: str) -> Recording:
    """I and Q in each pair of channels."""
    with open(path, "rb") as stream:
        riff = stream.read(12)
        if riff[:4] not in (b"RIFF", b"RF64") or riff[8:] != b"WAVE":
            raise InputError(f"{path} is not a WAV file")
        layout = b""
        while len(head := stream.read(8)) == 8 and head[:4] != b"data":
            size, start = int.from_bytes(head[4:], "little"), stream.tell()
            layout = stream.read(min(size, 40)) if head[:4] == b"fmt " else layout
            stream.seek(start + size + size % 2)
        if len(head) < 8 or len(layout) < 16:
            raise InputError(f"{path} is cut off before its samples begin")
        start = stream.tell()
    code, channels, rate, _, _, bits = struct.unpack("<HHIIHH", layout[:16])
    if code == _EXTENSIBLE:
        code = int.from_bytes(layout[24:26], "little")
    components = {
        (_PCM, 8): "u1", (_PCM, 16): "<i2", (_PCM, 24): "<i4", (_PCM, 32): "<i4",
        (_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8",
    }  # fmt: skip
    if (code, bits) not in components:
        raise InputError(f"{path} is neither PCM nor floating point (format {code}, {bits} bits)")
    if channels % 2 or not channels:
        raise InputError(f"{path} has {channels} channel(s), but each antenna needs two: I and Q")
    datatype = Datatype(np.dtype(components[code, bits]), packed=bits == 24)
    size, stated = os.path.getsize(path) - start, int.from_bytes(head[4:], "little")
    if 0 < stated < 0xFFFFFFFF and size < 1 << 32:  # a recorder that was stopped leaves it unset
        size = min(size, stated)
    count = whole_samples(size, datatype, channels // 2)
    return Recording([_source(path, datatype, channels // 2, start, count)], float(rate))


def read_npy(path: str) -> Recording:
    """A complex array: (samples,), (antennas, samples) or (samples, antennas)."""
    headers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    with open(path, "rb") as stream:
        try:
            version = min(np.lib.format.read_magic(stream)[0], 2)
            shape, fortran_order, dtype = headers[version](stream)
        except (ValueError, KeyError) as error:
            raise InputError(f"{path} is not a .npy file: {error}") from None
        start = stream.tell()
    if dtype.kind != "c" or dtype.itemsize > 16 or len(shape) not in (1, 2):
        raise InputError(f"{path} holds {dtype} of shape {shape}, not complex samples by antennas")
    datatype, size = Datatype(np.empty(0, dtype).real.dtype), os.path.getsize(path) - start
    rows, columns = (1, shape[0]) if len(shape) == 1 else shape[::-1] if fortran_order else shape
    if not 1 <= min(rows, columns) <= MAX_ANTENNAS:
        raise InputError(
            f"{path} has the shape {shape}: one side must be 1 to {MAX_ANTENNAS} antennas"
        )
    if columns < rows:
        count = min(rows, size // (datatype.size * columns))
        return Recording([_source(path, datatype, columns, start, count)])
    sources = []
    for skipped in range(0, rows * columns, columns):
        count = min(columns, max(0, size // datatype.size - skipped))
        sources.append(_source(path, datatype, 1, start + skipped * datatype.size, count))
    return Recording(sources)


def _source(path: str, datatype: Datatype, channels: int, skip: int, count: int | None) -> Source:
    return Source(path, partial(Folder().open, path), datatype, channels, (Segment(skip, count),))
