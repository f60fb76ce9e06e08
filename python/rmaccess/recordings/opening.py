"""From the names that a user gives to one Recording."""

from __future__ import annotations

import errno
import os
from collections.abc import Sequence

from ..support.checks import whole_number
from ..support.errors import InputError
from ..waveform.format import MAX_ANTENNAS
from .datatypes import Datatype, parse_datatype
from .folders import Archive, Folder
from .model import Recording
from .plain_files import STDIN, read_npy, read_raw, read_wav
from .sigmf_reader import COLLECTION, DATA, META, read_archive, read_collection, read_recording

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def open_recording(
    paths: Sequence[str], datatype: str | None = None, antennas: int | None = None
) -> Recording:
    """Several paths are the antennas of one recording, in order.

    antennas: how many there are in all; raw files are taken to interleave equal shares of them.
    """
    if len(paths) > MAX_ANTENNAS:
        raise InputError(
            f"each file is an antenna, and {len(paths)} is over the limit of {MAX_ANTENNAS}"
        )
    if antennas is not None:
        whole_number("--antennas", antennas, 1, MAX_ANTENNAS)
    parsed, channels = parse_datatype(datatype) if datatype else None, (antennas or 0) // len(paths)
    # A shell pattern such as rec.* names one recording twice.
    names = dict.fromkeys(_resolve(path) for path in paths)
    parts = [part for name in names for part in _read(name, parsed, max(channels, 1))]
    first = next((part for part in parts if part.sample_rate), parts[0])
    for part in parts:
        for what in "sample_rate", "indices":
            if getattr(part, what) not in (None, getattr(first, what)):
                raise InputError(
                    f"{first.sources[0].name} and {part.sources[0].name} differ in their "
                    f"{'sample rate' if what == 'sample_rate' else 'core:global_index'}, "
                    "so they are not antennas of one recording: decode them one at a time"
                )
    sources = [source for part in parts for source in part.sources]
    recording = Recording(sources, first.sample_rate, first.indices, first.settings)
    if recording.antennas > MAX_ANTENNAS:
        raise InputError(f"{recording.antennas} antennas are over the limit of {MAX_ANTENNAS}")
    if antennas not in (None, recording.antennas):
        raise InputError(f"--antennas is {antennas}, but the input has {recording.antennas}")
    if recording.length == 0:
        raise InputError(f"{sources[0].name} holds no samples")
    return recording


def _resolve(path: str) -> str:
    """The file that describes the recording called `path`."""
    if path.endswith(DATA) and os.path.exists(meta := path.removesuffix(DATA) + META):
        return meta
    if path == STDIN or (os.path.exists(path) and not os.path.isdir(path)):
        return path
    base = path.removesuffix(".sigmf").removesuffix(".sigmf-").rstrip(".")
    for suffix in META, COLLECTION, *_ARCHIVES:
        if os.path.isfile(base + suffix):
            return base + suffix
    code = errno.EISDIR if os.path.isdir(path) else errno.ENOENT
    raise OSError(code, os.strerror(code), path)


def _read(path: str, datatype: Datatype | None, channels: int) -> list[Recording]:
    name = path.lower()
    if name.endswith(META):
        return [read_recording(Folder(), path, datatype, channels)]
    if name.endswith(COLLECTION):
        return read_collection(Folder(), path, datatype)
    if name.endswith(_ARCHIVES):
        return read_archive(Archive(path), datatype)
    if name.endswith(".wav"):
        return [read_wav(path)]
    if name.endswith(".npy"):
        return [read_npy(path)]
    if name.endswith(DATA) and datatype is None:
        raise InputError(
            f"{path} has no {META} beside it: give --datatype to read it as raw samples"
        )
    return [read_raw(path, datatype, channels)]
