"""Finding, opening and tuning a USRP."""

from __future__ import annotations

import argparse
import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import Any

from ..support.errors import InputError
from ..timing.master_clocks import opening_clock
from ..waveform.format import Format
from . import log

_FIND_SECONDS = 30


def find_usrps(device_arguments: str) -> list[dict[str, str]] | None:
    """What each radio says of itself; None if this install cannot ask."""
    from gnuradio import uhd

    if find := getattr(uhd.uhd_python, "find", None):  # from GNU Radio 3.10.4
        found = [radio.to_string() for radio in find(uhd.device_addr_t(device_arguments))]
        return [dict(re.findall(r"([^,=]+)=([^,]*)", text)) for text in found]
    if not shutil.which("uhd_find_devices"):
        return None
    command = ["uhd_find_devices", "--args", device_arguments]
    listing = subprocess.run(command, capture_output=True, text=True, timeout=_FIND_SECONDS).stdout
    radios = listing.split("Device Address:")[1:]
    return [dict(re.findall(r"^ +(\w+): (.*)$", text, re.MULTILINE)) for text in radios]


def open_usrp(
    kind: str, arguments: argparse.Namespace, fmt: Format, channels: Sequence[int], is_second: bool
) -> Any:
    from gnuradio import rmaccess, uhd

    if not is_second:  # which must then open the radio with the very same arguments
        arguments.args = _with_master_clock(arguments.args, fmt)
    streams = uhd.stream_args(cpu_format="fc32", channels=list(channels))
    usrp = getattr(uhd, f"usrp_{kind}")(arguments.args, streams)
    if arguments.subdev:
        usrp.set_subdev_spec(arguments.subdev, uhd.ALL_MBOARDS)
    if is_second:
        usrp.set_samp_rate(fmt.sample_rate)
    else:
        _choose_references(usrp, arguments, uhd.ALL_MBOARDS)
        phase = (arguments.pps_phase or 0.0) if arguments.timing == "clock" else None
        rmaccess.prepare_usrp(usrp, fmt, pps_phase=phase)
    band = fmt.subcarriers * fmt.spacing
    lo_offset = band if arguments.lo_offset is None else arguments.lo_offset
    for channel in range(len(channels)):
        usrp.set_center_freq(uhd.tune_request(arguments.freq, lo_offset), channel)
        usrp.set_gain(arguments.rx_gain if is_second else arguments.gain, channel)
        if arguments.antenna_port and not is_second:
            usrp.set_antenna(arguments.antenna_port, channel)
        tuned = usrp.get_center_freq(channel)
        if abs(tuned - arguments.freq) > 0.05 * fmt.spacing:
            raise InputError(f"the radio tuned to {tuned:.10g} Hz, not to {arguments.freq:.10g} Hz")
    return usrp


def _with_master_clock(device_arguments: str, fmt: Format) -> str:
    if "master_clock_rate" in device_arguments:
        return device_arguments
    first = next(iter(find_usrps(device_arguments) or []), {})
    if not (clock := opening_clock(first.get("product", ""), fmt.sample_rate)):
        return device_arguments
    log.info("choosing a master clock of %.10g MHz", clock / 1e6)
    return f"{device_arguments},master_clock_rate={clock:.10g}".lstrip(",")


def _choose_references(usrp: Any, arguments: argparse.Namespace, all_boards: int) -> None:
    if arguments.clock_source:
        usrp.set_clock_source(arguments.clock_source, all_boards)
    if source := arguments.time_source:
        if source in ("internal", "none"):  # each model has only one of these names
            source = next(
                (s for s in usrp.get_time_sources(0) if s in ("internal", "none")), source
            )
        usrp.set_time_source(source, all_boards)
