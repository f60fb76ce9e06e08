"""Raw and .npy recordings."""

from __future__ import annotations

import logging
import os
from functools import partial

import numpy as np

from ..support.errors import InputError
from ..waveform.format import MAX_ANTENNAS
from .datatypes import Datatype, parse_datatype
from .file_names import named_datatype
from .folders import Folder
from .inlets import STDIN, Inlet
from .model import Recording, Segment, Source, whole_samples

log = logging.getLogger("rmaccess")


def read_raw(inlet: Inlet, path: str, datatype: Datatype | None, channels: int) -> Recording:
    if datatype is None and path == STDIN:
        datatype = parse_datatype("cf32")
    elif datatype is None:
        if (datatype := named_datatype(path)) is None:
            raise InputError(
                f"the name {path} does not tell its sample type: give --datatype. That is cf32 "
                "for a File Sink or uhd_rx_cfile, and sc16 for rx_samples_to_file, by default"
            )
        log.info("taking the datatype from the file's name: pairs of %s", datatype.component.name)
    count = whole_samples(os.path.getsize(inlet.path) if inlet.path else None, datatype, channels)
    return Recording([Source(inlet.name, inlet.open, datatype, channels, (Segment(0, count),))])


def read_npy(path: str, name: str) -> Recording:
    """A complex array: (samples,), (antennas, samples) or (samples, antennas)."""
    headers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    with open(path, "rb") as stream:
        try:
            version = min(np.lib.format.read_magic(stream)[0], 2)
            shape, fortran_order, dtype = headers[version](stream)
        except (ValueError, KeyError) as error:
            raise InputError(f"{name} is not a .npy file: {error}") from None
        start = stream.tell()
    if dtype.kind != "c" or dtype.itemsize > 16 or len(shape) not in (1, 2):
        raise InputError(f"{name} holds {dtype} of shape {shape}, not complex samples by antennas")
    datatype, size = Datatype(np.empty(0, dtype).real.dtype), os.path.getsize(path) - start
    rows, columns = (1, shape[0]) if len(shape) == 1 else shape[::-1] if fortran_order else shape
    if not 1 <= min(rows, columns) <= MAX_ANTENNAS:
        raise InputError(
            f"{name} has the shape {shape}: one side must be 1 to {MAX_ANTENNAS} antennas"
        )
    if columns < rows:
        count = min(rows, size // (datatype.size * columns))
        return Recording([_source(path, name, datatype, columns, start, count)])
    sources = []
    for skipped in range(0, rows * columns, columns):
        count = min(columns, max(0, size // datatype.size - skipped))
        sources.append(_source(path, name, datatype, 1, start + skipped * datatype.size, count))
    return Recording(sources)


def _source(
    path: str, name: str, datatype: Datatype, channels: int, skip: int, count: int | None
) -> Source:
    return Source(name, partial(Folder().open, path), datatype, channels, (Segment(skip, count),))
