"""Grant-free massive access with Reed-Muller chirps, on NumPy arrays. Needs no GNU Radio."""

from . import _bundled  # noqa: F401  first, since the rest may need what it provides
from .channel import Channel, Device, DeviceList, EqualSnr, Field, Impairments
from .chirp import Chirps, chirp_sequence
from .decoders import make_decoder
from .decoders.base import Decoder, Detections
from .encoder import encode, read_payloads, transmit
from .format import Format
from .messages import Messages
from .metrics import Score, score
from .ofdm import demodulate, modulate
from .records import to_records

__version__ = "0.1.0"

__all__ = [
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
    "Messages",
    "Score",
    "chirp_sequence",
    "demodulate",
    "encode",
    "make_decoder",
    "modulate",
    "read_payloads",
    "score",
    "to_records",
    "transmit",
]
