"""The options of `rx` and `tx` that concern the radio, and opening it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..support.checks import real_number
from ..support.errors import InputError
from ..timing.stream import checked_rate, same_rate
from ..waveform.format import Format
from . import log, options, soapy, usrp

_RADIO_OVERSAMPLE = 2  # the chirp fills its band, whose edges a radio's filters would otherwise cut
_USRP_ONLY = ("subdev", "time_source", "lo_offset", "pps_phase")


class Radio(NamedTuple):
    block: Any
    sample_rate: float
    has_time: bool


def add_radio_options(parser: argparse.ArgumentParser, gain: float) -> None:
    add = parser.add_argument_group("radio").add_argument
    add("--freq", "--frequency", type=float, required=True, metavar="HZ", help="centre frequency")
    add("--radio", choices=("uhd", "soapy"), default="uhd", help="gr-uhd (default) or gr-soapy")
    add("--args", default="", help="device arguments, such as serial=... or driver=rtlsdr")
    add("--gain", type=float, default=gain, metavar="DB", help="of the radio (default %(default)s)")
    add("--antenna-port", metavar="NAME", help="such as RX2 or TX/RX")
    add("--subdev", metavar="SPEC", help="UHD subdevice specification")
    add("--clock-source", metavar="NAME", help="internal, external or gpsdo")
    add("--time-source", metavar="NAME", help="internal, external (PPS) or gpsdo")
    add("--pps-phase", type=float, metavar="SECONDS", help="of a PPS that is not aligned to UTC")
    add(
        "--lo-offset",
        type=float,
        metavar="HZ",
        help="moves the LO's leakage out of the band (default: the band's width)",
    )
    add("--offset", type=int, default=0, metavar="SAMPLES", help="shift the frames this much later")


def radio_format(arguments: argparse.Namespace) -> Format:
    real_number("--freq", arguments.freq, above=0)
    if arguments.radio == "soapy":
        needs_usrp = [
            f"--{n.replace('_', '-')}" for n in _USRP_ONLY if getattr(arguments, n) is not None
        ]
        needs_usrp += [f"--timing {arguments.timing}"] * (arguments.timing in ("clock", "follow"))
        if needs_usrp:
            raise InputError(f"{needs_usrp[0]} needs a USRP, and cannot go with --radio soapy")
    if arguments.timing == "clock" and arguments.time_source in (None, "internal", "none"):
        log.warning("clock timing needs a time that the radios share: see --time-source")
    return options.format_from(arguments, {"oversample": _RADIO_OVERSAMPLE})


def open_radio(
    kind: str,
    arguments: argparse.Namespace,
    fmt: Format,
    channels: Sequence[int],
    is_second: bool = False,
) -> Radio:
    """A tuned "source" or "sink". is_second: the receiving side of a radio that is already open."""
    with _radio_errors():
        if arguments.radio == "soapy":
            block = soapy.open_soapy(kind, arguments, fmt, channels)
            rate = block.get_sample_rate(0)
        else:
            block = usrp.open_usrp(kind, arguments, fmt, channels, is_second)
            rate = block.get_samp_rate()
    if not same_rate(fmt, checked_rate(fmt, rate)) and not is_second:
        log.warning("the radio gives %.10g Hz, not %.10g Hz: resampling", rate, fmt.sample_rate)
    return Radio(block, rate, arguments.radio == "uhd")


@contextmanager
def _radio_errors() -> Iterator[None]:
    """The drivers raise these for what are the user's to mend: a missing radio, a bad option."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        raise InputError(f"the radio: {' '.join(str(error).split())}") from None
