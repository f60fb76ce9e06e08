"""The block that plays a recording into a flowgraph."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from rmaccess.recordings.reader import Chunk

from ._guard import WORK_DONE, GuardedBlock, guarded
from ._streams import RX_TIME_TAG, Outbox, to_time_stamp


class recording_source(GuardedBlock):
    """One stream per antenna out. A gap in the recording becomes an `rx_time` tag, as from a radio.

    padding: silent samples after the last, which let a frame that was cut off be decoded.
    on_progress: called with the number of the file's samples read so far.
    `length` counts the samples given, lost ones included and the padding not.
    """

    def __init__(
        self,
        chunks: Iterator[Chunk],
        antennas: int,
        sample_rate: float,
        padding: int,
        on_progress: Callable[[int], None],
    ) -> None:
        super().__init__("rmaccess_recording", in_sig=None, out_sig=[np.complex64] * antennas)
        self._chunks, self._rate, self._on_progress = chunks, Fraction(sample_rate), on_progress
        self._padding: np.ndarray | None = np.broadcast_to(np.complex64(0), (antennas, padding))
        self._outbox = Outbox(self)
        self._first_index: int | None = None
        self._index: int | None = None  # still to be tagged
        self.length = 0

    @guarded
    def general_work(self, _: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if not self._outbox:
            if chunk := next(self._chunks, None):
                self._put(chunk)
            elif self._padding is not None:
                self._outbox.put(self._padding)
                self._padding = None
            else:
                return WORK_DONE
        return self._outbox.write(outputs)

    def _put(self, chunk: Chunk) -> None:
        if chunk.stamp is not None:
            self._first_index = chunk.stamp if self._first_index is None else self._first_index
            self._index, self.length = chunk.stamp, chunk.stamp - self._first_index
        if chunk.samples.size:
            stamps = [] if self._index is None else [to_time_stamp(self._index / self._rate)]
            self._outbox.put(chunk.samples, [(0, RX_TIME_TAG, stamp) for stamp in stamps])
            self._index = None
            self.length += chunk.samples.shape[1]
        self._on_progress(chunk.read)
