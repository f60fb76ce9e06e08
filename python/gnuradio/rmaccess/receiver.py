"""The Receiver block."""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from rmaccess import Decoder, Format
from rmaccess.support.checks import whole_number
from rmaccess.waveform.format import MAX_ANTENNAS

from .decoder import decoder
from .front_end import front_end


class receiver(gr.hier_block2):
    """One stream per antenna in; records out. It holds a `front_end` and a `decoder`.

    It has the options of both, and the decoder's message outputs `pdus`, `frames`,
    `snapshots` and `stats`.
    """

    def __init__(
        self,
        fmt: Format,
        antennas: int = 1,
        *,
        timing: str = "count",
        offset: int = 0,
        sample_rate: float | None = None,
        full_scale: float | None = None,
        ppm: float = 0.0,
        **decoder_options: Any,
    ) -> None:
        antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        inputs = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
        super().__init__("rmaccess_receiver", inputs, gr.io_signature(0, 0, 0))
        self.front_end = front_end(
            fmt,
            antennas,
            timing=timing,
            offset=offset,
            sample_rate=sample_rate,
            full_scale=full_scale,
            live=decoder_options.get("live", False),
            ppm=ppm,
        )
        self.decoder = decoder(fmt, antennas, timing=timing, **decoder_options)
        for antenna in range(antennas):
            self.connect((self, antenna), (self.front_end, antenna))
        self.connect(self.front_end, self.decoder)
        self.msg_connect(self.front_end, "status", self.decoder, "status")
        for port in "pdus", "frames", "snapshots", "stats":
            self.message_port_register_hier_out(port)
            self.msg_connect(self.decoder, port, self, port)

    def set_offset(self, offset: int) -> None:
        self.front_end.set_offset(offset)

    def set_full_scale(self, full_scale: float | None) -> None:
        self.front_end.set_full_scale(full_scale)

    def set_threshold(self, threshold: float | None) -> None:
        self.decoder.set_threshold(threshold)

    def set_min_confidence(self, min_confidence: float | None) -> None:
        self.decoder.set_min_confidence(min_confidence)

    def set_effort(self, effort: float) -> None:
        self.decoder.set_effort(effort)

    def set_algorithm(self, algorithm: str | Decoder) -> None:
        self.decoder.set_algorithm(algorithm)

    @property
    def error(self) -> Exception | None:
        """What stopped the flowgraph, if one of the two blocks did."""
        return self.front_end.error or self.decoder.error
