"""Options that several commands share, and the objects that they describe."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..channel import DELAY_MODELS
from ..channel.neighbours import KINDS
from ..channel.profiles import PROFILES
from ..decoders import DECODERS, DEFAULT_DECODER
from ..support.checks import given
from ..support.errors import InputError
from ..waveform.format import Format

MAX_FRAME_SAMPLES = 1 << 28


def add_format_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("format").add_argument
    add("--m", type=int, help="2^M subcarriers (default 6)")
    add("--p", type=int, help="2^P slots per sub-block (default 6)")
    add("--d", type=int, help="2^D sub-blocks (default 0)")
    add("--parity", type=whole_numbers, metavar="0,9,...", help="tree-code bits in each sub-block")
    add("--cp", type=int, help="cyclic prefix in samples (default 15 %% of 2^M)")
    add("--copies", type=int, help="slots per sub-block that a device uses, 1 or 2 (default 2)")
    add("--synchronous", action=argparse.BooleanOptionalAction, help="devices have no delays")
    add("--spacing", type=float, metavar="HZ", help="subcarrier spacing (default 15000)")
    add("--oversample", type=int, help="sample rate over the band's width")
    add("--crc", type=int, metavar="BITS", help="payload CRC of 8, 16 or 24 bits (default none)")


def format_from(arguments: argparse.Namespace, defaults: Mapping[str, Any] | None = None) -> Format:
    """The options given, over `defaults` such as a recording's metadata."""
    stored, chosen = dict(defaults or {}), given(vars(arguments), (f.name for f in fields(Format)))
    for name, dependent in ("m", "cp"), ("d", "parity"):
        if name in chosen and chosen[name] != stored.get(name):
            stored.pop(dependent, None)
    return Format(**stored | chosen)


def check_frame_size(fmt: Format, antennas: int) -> None:
    """Several frames are in memory at once, so refuse those that could not fit."""
    if antennas * fmt.frame_samples > MAX_FRAME_SAMPLES:
        raise InputError(
            f"a frame of {fmt.frame_samples} samples on {antennas} antennas is over the limit of "
            f"{MAX_FRAME_SAMPLES} in all: lower --m, --p, --d or --oversample"
        )


def add_channel_options(parser: argparse.ArgumentParser, antennas: int, devices: int) -> None:
    add = parser.add_argument_group("channel").add_argument
    add("--antennas", type=int, default=antennas, help="1 to 64 (default %(default)s)")
    add("--devices", type=int, default=devices, help="active devices, K (default %(default)s)")
    add(
        "--channel",
        choices=("field", "equal"),
        default="field",
        help="the paper's field, or devices of equal mean SNR (default field)",
    )
    add("--snr-db", type=float, help="at one metre in the field (60), or of each equal device (10)")
    add("--poisson", action="store_true", help="draw the field's device count for each frame")
    add("--delays", choices=DELAY_MODELS, default="physical", help="(default physical)")
    add("--seed", type=int, default=0, help="(default 0)")
    add = parser.add_argument_group("impairments, all off by default").add_argument
    add("--cfo-hz", type=float, help="each device's frequency offset is uniform within +- this")
    add("--doppler-hz", type=float, help="largest Doppler shift")
    add("--taps", type=_taps, metavar="SECONDS:DB[+...]", help="later paths, such as 300e-9:-6")
    add("--profile", metavar="NAME", help=f"3GPP's paths instead: {', '.join(PROFILES)}")
    add("--delay-spread", type=float, metavar="SECONDS", help="of TDL-A and TDL-C (default 100e-9)")
    add("--filter-order", type=int, help="of each device's Butterworth filter")
    add("--filter-hz", type=float, help="its cutoff (default: the band's edge)")
    add("--iq-image-db", type=float, help="each device's I/Q image, such as -30")
    add(
        "--backoff-db", type=float, help="each device's mean power below its amplifier's saturation"
    )
    add("--linewidth-hz", type=float, help="each device's phase noise")
    add(
        "--neighbours",
        metavar="KIND[:SETTING=VALUE...][+...]",
        help=f"others in the band, of {', '.join(KINDS)}; such as lora:level=30:freq=2e5:duty=0.5",
    )
    add("--timing-offset", type=float, metavar="SECONDS", help="everything arrives this late")
    add("--clock-ppm", type=float, help="the receiver's sample clock runs this fast")
    add("--common-cfo-hz", type=float, help="the receiver's own frequency offset")
    add("--dc-db", type=float, help="a DC offset, over the noise power")
    add("--clip-db", type=float, help="full scale, over the noise power")
    add("--adc-bits", type=int, help="quantise; needs --clip-db")


def add_decoder_settings(group: Any) -> None:
    """The options that change what a decoder gives."""
    add = group.add_argument
    add(
        "--threshold",
        type=float,
        metavar="POWER",
        help="mean |h|^2 above which a device is in the cell (default: the noise's)",
    )
    add("--min-confidence", type=float, help="keep back records of a lower confidence")
    add("--noise-power", type=float, help="tell the paper decoder the noise power")


def add_decoder_options(parser: argparse.ArgumentParser, endpoint: str = "") -> None:
    group = parser.add_argument_group("decoder")
    add = group.add_argument
    add("--decoder", choices=DECODERS, default=DEFAULT_DECODER, help="(default %(default)s)")
    add("--threads", type=int, default=0, help="decoding threads (default: one per core)")
    add_decoder_settings(group)
    add(
        "--zmq",
        default=endpoint,
        metavar="ENDPOINT",
        help=f"publish the records here (default {endpoint or 'nowhere'})",
    )
    add("--wait-for-subscriber", action="store_true", help="publish nothing until there is one")
    add("--curve-key", metavar="FILE", help="encrypt with this NAME.key_secret from `keygen`")
    add(
        "--curve-clients",
        action="append",
        metavar="PATH",
        help="allowed: a NAME.key, a folder of them or a list of keys; may be repeated",
    )


def endpoint_from(arguments: argparse.Namespace) -> str:
    from ..publishing.publisher import DEFAULT_ENDPOINT

    return arguments.zmq or (DEFAULT_ENDPOINT if arguments.wait_for_subscriber else "")


def decoder_options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for the decoder or receiver block."""
    return {
        "algorithm": arguments.decoder,
        "endpoint": endpoint_from(arguments),
        **given(
            vars(arguments),
            [
                "threads",
                "wait_for_subscriber",
                "threshold",
                "min_confidence",
                "noise_power",
                "curve_key",
                "curve_clients",
            ],
        ),
    }


def whole_numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 0,12, not {text!r}") from None


def _taps(text: str) -> tuple[tuple[float, float], ...]:
    try:
        pairs = (tap.split(":") for tap in text.split("+") if tap != "none")
        return tuple((float(delay), float(gain)) for delay, gain in pairs)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected taps such as 300e-9:-6, not {text!r}") from None
