"""Opening and setting up a USRP, for `rx` and `tx`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..support.checks import real_number
from ..support.errors import InputError
from ..waveform.format import Format
from . import log, options

_RADIO_OVERSAMPLE = 2  # the chirp fills its band, whose edges a radio's filters would otherwise cut
_LOCK_SECONDS = 3.0
_PPS_SECONDS = 1.5


def add_radio_options(parser: argparse.ArgumentParser, gain: float) -> None:
    add = parser.add_argument_group("radio").add_argument
    add("--freq", "--frequency", type=float, required=True, metavar="HZ", help="centre frequency")
    add("--args", default="", help="UHD device arguments, such as type=b200,serial=...")
    add("--gain", type=float, default=gain, metavar="DB", help="(default %(default)s)")
    add("--antenna-port", metavar="NAME", help="such as RX2 or TX/RX")
    add("--subdev", metavar="SPEC", help="UHD subdevice specification")
    add("--clock-source", metavar="NAME", help="internal, external or gpsdo")
    add("--time-source", metavar="NAME", help="internal, external (PPS) or gpsdo")
    add(
        "--lo-offset",
        type=float,
        metavar="HZ",
        help="moves the LO's leakage out of the band (default: the band's width)",
    )
    add("--offset", type=int, default=0, metavar="SAMPLES", help="shift the frames this much later")


def radio_format(arguments: argparse.Namespace) -> Format:
    real_number("--freq", arguments.freq, above=0)
    if arguments.timing == "clock" and arguments.time_source in (None, "internal"):
        log.warning("clock timing needs a time that the radios share: see --time-source")
    return options.format_from(arguments, {"oversample": _RADIO_OVERSAMPLE})


@contextmanager
def radio_errors() -> Iterator[None]:
    """UHD raises RuntimeError for what are the user's to mend: a missing radio, a bad option."""
    try:
        yield
    except (RuntimeError, IndexError, KeyError) as error:
        raise InputError(f"the radio: {' '.join(str(error).split())}") from None


def open_usrp(
    block: Any, arguments: argparse.Namespace, fmt: Format, channels: Sequence[int], gain: float
) -> Any:
    """A tuned `uhd.usrp_source` or `uhd.usrp_sink`, whichever `block` is."""
    from gnuradio import uhd

    usrp = block(arguments.args, uhd.stream_args(cpu_format="fc32", channels=list(channels)))
    if arguments.subdev:
        usrp.set_subdev_spec(arguments.subdev, uhd.ALL_MBOARDS)
    if arguments.clock_source:
        usrp.set_clock_source(arguments.clock_source, uhd.ALL_MBOARDS)
    if arguments.time_source:
        usrp.set_time_source(arguments.time_source, uhd.ALL_MBOARDS)
    usrp.set_samp_rate(fmt.sample_rate)
    lo_offset = (
        fmt.subcarriers * fmt.spacing if arguments.lo_offset is None else arguments.lo_offset
    )
    for channel in range(len(channels)):
        usrp.set_center_freq(uhd.tune_request(arguments.freq, lo_offset), channel)
        usrp.set_gain(gain, channel)
        tuned = usrp.get_center_freq(channel)
        if abs(tuned - arguments.freq) > 0.05 * fmt.spacing:
            raise InputError(f"the radio tuned to {tuned:.10g} Hz, not to {arguments.freq:.10g} Hz")
    return usrp


def select_port(usrp: Any, name: str | None, channels: int) -> None:
    for channel in range(channels if name else 0):
        usrp.set_antenna(name, channel)


def set_time(usrp: Any, arguments: argparse.Namespace) -> None:
    """Wait for the reference, then set the radio's time: to GPS time, or else to the host's."""
    from gnuradio import uhd

    if arguments.clock_source not in (None, "internal"):
        for board in range(usrp.get_num_mboards()):
            _await_sensor(
                usrp, "ref_locked", board, "the radio does not lock to its 10 MHz reference"
            )
    if arguments.time_source in (None, "internal"):
        usrp.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        return
    if arguments.time_source == "gpsdo":
        _await_sensor(usrp, "gps_locked", 0, "the GPSDO has no fix")
    _await_pps(usrp)
    if arguments.time_source == "gpsdo":
        second = usrp.get_mboard_sensor("gps_time", 0).to_int()
    else:
        second = round(time.time())  # hosts name the same second if they agree within 0.4 s
    usrp.set_time_next_pps(uhd.time_spec(float(second + 1)))
    _await_pps(usrp)


def _await_sensor(usrp: Any, name: str, board: int, failure: str) -> None:
    def absent_or_locked() -> bool:
        return (
            name not in usrp.get_mboard_sensor_names(board)
            or usrp.get_mboard_sensor(name, board).to_bool()
        )

    _await(absent_or_locked, _LOCK_SECONDS, 0.05, failure)


def _await_pps(usrp: Any) -> None:
    last = usrp.get_time_last_pps().get_real_secs()
    failure = "the radio sees no PPS pulse: check its cable and --time-source"
    _await(lambda: usrp.get_time_last_pps().get_real_secs() != last, _PPS_SECONDS, 0.02, failure)


def _await(done: Callable[[], bool], seconds: float, interval: float, failure: str) -> None:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            raise InputError(failure)
        time.sleep(interval)
