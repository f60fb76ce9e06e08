"""Grant-free massive access with Reed-Muller chirps, on NumPy arrays. Needs no GNU Radio."""

from . import _bundled  # noqa: F401  first, since the rest may need what it provides
from ._moved import old_module as __getattr__  # noqa: F401
from .channel import (
    Cells,
    Channel,
    Device,
    DeviceList,
    EqualSnr,
    Field,
    Impairments,
    Measured,
    Neighbour,
)
from .channel.metrics import Score, score
from .decoders import make_decoder
from .decoders.base import Decoder, Detections
from .publishing.records import to_records
from .receiving.library import decode_recording, read_recording, write_recording
from .support.errors import InputError
from .support.version import __version__ as __version__
from .waveform.antenna_array import AntennaArray
from .waveform.byte_messages import pack, unpack
from .waveform.chirp import Chirps, chirp_sequence
from .waveform.encoder import encode, read_payloads, transmit
from .waveform.format import Format
from .waveform.messages import Messages
from .waveform.ofdm import demodulate, modulate

__all__ = [
    "AntennaArray",
    "Cells",
    "Channel",
    "Chirps",
    "Decoder",
    "Detections",
    "Device",
    "DeviceList",
    "EqualSnr",
    "Field",
    "Format",
    "Impairments",
    "InputError",
    "Measured",
    "Messages",
    "Neighbour",
    "Score",
    "chirp_sequence",
    "decode_recording",
    "demodulate",
    "encode",
    "make_decoder",
    "modulate",
    "pack",
    "read_payloads",
    "read_recording",
    "score",
    "to_records",
    "transmit",
    "unpack",
    "write_recording",
]
