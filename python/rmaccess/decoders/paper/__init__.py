"""The published algorithm, in plain NumPy."""

from .decoder import (
    PaperDecoder,
    decode_sub_block,
    estimate_devices,
    estimate_noise_power,
    stopping_rule,
    tree_decode,
)

__all__ = [
    "PaperDecoder",
    "decode_sub_block",
    "estimate_devices",
    "estimate_noise_power",
    "stopping_rule",
    "tree_decode",
]
