"""What recorders put in a file's name, or in a note beside it."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from ..support.errors import InputError
from .datatypes import Datatype, parse_datatype
from .folders import Folder

_GQRX = r"gqrx_\d+_\d+_\d+_(\d+)_fc"
_NUMBER = r"(?<![a-z0-9])(?<!\d\.)(\d+(?:\.\d+)?)"
_WITH_UNIT = _NUMBER + r"[ _]?([km]?)s(?:ps|/s)(?![a-z0-9])"  # SDR++, SatDump, rtl_433
_RTL_433 = r"\d(?:m|mhz)_" + _NUMBER + r"(k)(?![a-z0-9])"  # after the frequency
_PACKED = r"\.(gz|xz|zst|zstd|bz2)$"
_UNITS = {"": 1, "k": 1e3, "m": 1e6}


def unpacked_name(path: str) -> str:
    return re.sub(_PACKED, "", path, flags=re.I)


def named_datatype(path: str) -> Datatype | None:
    name = unpacked_name(os.path.basename(path))
    with suppress(InputError):
        return parse_datatype("cf32" if re.search(_GQRX, name) else os.path.splitext(name)[1][1:])
    return None


def named_rate(path: str) -> float | None:
    name = os.path.basename(path).lower()
    if match := re.search(_GQRX, name):
        return float(match[1])
    if match := re.search(_WITH_UNIT, name) or re.search(_RTL_433, name):
        return float(match[1]) * _UNITS[match[2]]
    stem, suffix = os.path.splitext(unpacked_name(path))
    if suffix.lower() in (".c16", ".c8") and os.path.isfile(note := Folder().find(stem + ".txt")):
        with open(note, "rb") as stream:  # PortaPack's
            if stated := re.search(rb"sample_rate\s*=\s*(\d+)", stream.read(4096)):
                return float(stated[1])
    return None
