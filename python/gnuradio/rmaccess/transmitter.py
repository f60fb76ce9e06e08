"""The RM-OFDM Transmitter block."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from rmaccess import Format, transmit
from rmaccess.checks import real_number, whole_number
from rmaccess.encoder import payload_value

from ._guard import WORK_DONE, GuardedBlock, guarded, log
from ._streams import PAYLOADS_TAG, Outbox


class transmitter(GuardedBlock):
    """Payload PDUs in on `pdus`; frames of samples out, silent in the slots that are not used.

    payloads: sent first, before any PDU.  per_frame: the most payloads that share one frame.
    frames: how many to send before finishing; 0 for no end.  amplitude: each chirp's RMS.
    queue_size: the most PDUs that may wait.

    `sent` counts payloads sent; `refused` counts PDUs that were malformed or found the queue full.
    """

    def __init__(
        self,
        fmt: Format,
        *,
        payloads: Iterable[int | bytes] = (),
        per_frame: int = 1,
        frames: int = 0,
        amplitude: float = 1.0,
        queue_size: int = 1024,
    ) -> None:
        super().__init__("rmaccess_transmitter", in_sig=None, out_sig=[np.complex64])
        self._fmt = fmt
        self._listed = deque(payload_value(fmt, payload) for payload in payloads)
        self._queue: deque[int] = deque()
        self._per_frame = whole_number("per_frame", per_frame, 1)
        self._frames = whole_number("frames", frames, 0)
        self._amplitude = real_number("amplitude", amplitude, above=0)
        self._queue_size = whole_number("queue_size", queue_size, 1)
        self._outbox = Outbox(self)
        self._frame = self.sent = self.refused = 0
        self.add_input_port("pdus", self._on_pdu)

    @guarded
    def _on_pdu(self, pdu: Any) -> None:
        try:
            if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
                raise ValueError("a payload must be a PDU of bytes")
            value = payload_value(self._fmt, bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
            if len(self._queue) >= self._queue_size:
                raise ValueError(f"the queue of {self._queue_size} payloads is full")
            self._queue.append(value)
        except ValueError as error:
            self.refused += 1
            log.warning("transmitter refused a PDU (%d so far): %s", self.refused, error)

    @guarded
    def general_work(self, _: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        if not self._outbox:
            if self._frames and self._frame == self._frames:
                return WORK_DONE
            self._make_frame()
        return self._outbox.write(outputs)

    @guarded
    def stop(self) -> bool:
        if waiting := len(self._listed) + len(self._queue):
            log.warning("transmitter stopped with %d payloads still waiting", waiting)
        return True

    def _make_frame(self) -> None:
        values: list[int] = []
        while len(values) < self._per_frame and (waiting := self._listed or self._queue):
            values.append(waiting.popleft())
        data = b"".join(value.to_bytes(self._fmt.payload_bytes, "big") for value in values)
        tags = [(0, PAYLOADS_TAG, pmt.init_u8vector(len(data), list(data)))] if values else []
        self._outbox.put(self._amplitude * transmit(self._fmt, values)[None], tags)
        self._frame += 1
        self.sent += len(values)
