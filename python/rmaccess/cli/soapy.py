"""Opening and tuning a radio through gr-soapy: an RTL-SDR, a HackRF, a Pluto, a LimeSDR."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from ..support.errors import InputError
from ..timing.master_clocks import offered_rate
from ..waveform.format import Format


def open_soapy(
    kind: str, arguments: argparse.Namespace, fmt: Format, channels: Sequence[int]
) -> Any:
    from gnuradio import soapy

    count = len(channels)
    if list(channels) != list(range(count)):
        raise InputError("gr-soapy takes a radio's channels in order, from channel 0")
    radio = getattr(soapy, kind)(arguments.args, "fc32", count, "", "", [""] * count, [""] * count)
    if arguments.clock_source:
        radio.set_clock_source(arguments.clock_source)
    for channel in channels:
        ranges = [(span.minimum(), span.maximum()) for span in radio.get_sample_rate_range(channel)]
        radio.set_sample_rate(channel, offered_rate(ranges, fmt.sample_rate))
        radio.set_frequency(channel, arguments.freq)
        if kind == "source" and radio.has_gain_mode(channel):
            radio.set_gain_mode(channel, False)  # automatic gain would step between the slots
        radio.set_gain(channel, arguments.gain)
        if arguments.antenna_port:
            radio.set_antenna(channel, arguments.antenna_port)
        if abs((tuned := radio.get_frequency(channel)) - arguments.freq) > fmt.spacing:
            raise InputError(f"the radio tuned to {tuned:.10g} Hz, not to {arguments.freq:.10g} Hz")
    return radio
