"""A source block that plays chunks as a radio would, with an `rx_time` tag after each gap."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from gnuradio.rmaccess._guard import WORK_DONE, GuardedBlock, guarded
from gnuradio.rmaccess._streams import RX_TIME_TAG, Outbox, to_time_stamp

from rmaccess.recordings.reader import Chunk


class chunk_source(GuardedBlock):
    def __init__(self, chunks: Iterator[Chunk], antennas: int, sample_rate: float) -> None:
        super().__init__("chunk_source", in_sig=None, out_sig=[np.complex64] * antennas)
        self._chunks, self._rate, self._outbox = chunks, Fraction(sample_rate), Outbox(self)

    @guarded
    def general_work(self, _: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if not self._outbox:
            if (chunk := next(self._chunks, None)) is None:
                return WORK_DONE
            stamps = [] if chunk.stamp is None else [to_time_stamp(chunk.stamp / self._rate)]
            self._outbox.put(chunk.samples, [(0, RX_TIME_TAG, stamp) for stamp in stamps])
        return self._outbox.write(outputs)
