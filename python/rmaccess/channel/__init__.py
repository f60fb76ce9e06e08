"""The simulated channel: who transmits, how it propagates, and what the radio adds."""

from .cells import Cells
from .channel import DELAY_MODELS, Channel
from .impairments import Impairments
from .measured import Measured
from .neighbours import Neighbour
from .populations import Device, DeviceList, Draw, EqualSnr, Field, Population

__all__ = [
    "DELAY_MODELS",
    "Cells",
    "Channel",
    "Device",
    "DeviceList",
    "Draw",
    "EqualSnr",
    "Field",
    "Impairments",
    "Measured",
    "Neighbour",
    "Population",
]
