"""What kind of file this is, by its first bytes."""

from __future__ import annotations

import re

COMPRESSIONS = ("gzip", "xz", "zstd", "bzip2")
UNREAD = ("7z", "RAR", "LZ4", "FLAC", "Ogg", "Wave64 or big-endian WAV", "BLUE")
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18\x04\x00\x00\x00",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "WAV": rb"(RIFF|RF64|BW64)....WAVE",
    "npy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04",
    "tar": rb".{257}ustar",
    "HDF5": rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n",
    "MATLAB": rb"MATLAB 5\.0|.{124}(\x00\x01IM|\x01\x00MI)[\x00\x0e\x0f]\x00\x00",
    "File Meta Sink": rb"[\x07\x09]\x07\x02\x00.{0,140}\x02\x00\x07rx_rate",
    "SigMF": rb'(\xef\xbb\xbf)?\s*\{\s*"(global|captures|annotations)"',
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "LZ4": rb"\x04\x22\x4d\x18[\x40-\x7f]",
    "FLAC": rb"fLaC[\x00\x80]",
    "Ogg": rb"OggS\x00",
    "Wave64 or big-endian WAV": rb"riff\x2e\x91\xcf\x11|RIFX....WAVE",
    "BLUE": rb"BLUE(EEEI|IEEE)",
}


def kind_of(head: bytes) -> str | None:
    """None for raw samples."""
    return next((kind for kind, sign in _SIGNATURES.items() if re.match(sign, head, re.S)), None)
