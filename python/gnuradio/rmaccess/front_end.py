"""The Front End block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import gr

from rmaccess import Format, demodulate
from rmaccess.checks import whole_number
from rmaccess.format import MAX_ANTENNAS
from rmaccess.framing import Collector

from ._guard import GuardedBlock, guarded, log
from ._streams import FRAME_TAG, Outbox

_BATCH_SAMPLES = 1 << 14  # per antenna; fewer a call and Python's overhead dominates


class front_end(GuardedBlock):
    """One stream per antenna in; one vector of antennas x N subcarriers per OFDM symbol out.

    It removes the prefix and takes the FFT. Each frame's first symbol is tagged `rmaccess_frame`.
    """

    def __init__(self, fmt: Format, antennas: int = 1) -> None:
        antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        super().__init__(
            "rmaccess_front_end",
            in_sig=[np.complex64] * antennas,
            out_sig=[(np.complex64, antennas * fmt.subcarriers)],
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # GNU Radio sizes the buffers on both sides from these two.
        self.set_relative_rate(1, fmt.symbol_samples)
        self.set_output_multiple(max(1, _BATCH_SAMPLES // fmt.symbol_samples))
        self._fmt = fmt
        self._collector = Collector(antennas, fmt.frame_samples)
        self._outbox = Outbox(self)
        self._frame = 0

    def forecast(self, _: int, inputs: int) -> list[int]:
        return [0 if self._outbox else 1] * inputs

    @guarded
    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        available, used = min(len(samples) for samples in inputs), 0
        written = self._outbox.write(outputs)
        while used < available and not self._outbox:
            used += self._collector.add(inputs, used, available)
            if not self._collector.missing:
                symbols = demodulate(self._fmt, self._collector.take())
                stamp = pmt.cons(
                    pmt.from_long(self._frame),
                    pmt.from_double(self._frame * self._fmt.frame_seconds),
                )
                self._outbox.put(symbols.transpose(1, 0, 2)[None], [(0, FRAME_TAG, stamp)])
                self._frame += 1
                written = self._outbox.write(outputs, written)
        self.consume_each(used)
        return written

    @guarded
    def stop(self) -> bool:
        if self._collector.filled:
            log.info("front end holds %d samples of a part frame", self._collector.filled)
        return True
