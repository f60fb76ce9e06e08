"""The decoder block's input side."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from rmaccess import Decoder
from rmaccess.decoders.pipeline import Job, Pipeline

from ._collector import Collector
from ._streams import FRAME_TAG, Mark

# work() must return now and then, or the flowgraph could be neither stopped nor given more input.
_ROOM_WAIT_SECONDS, _IDLE_WAIT_SECONDS = 0.05, 0.004
_PAUSE_SECONDS = 0.15  # without input, after which no later frames are waited for


class Feeder:
    """Gathers a block's input symbols into frames for a pipeline.

    live: when the pipeline is full, count the frame in `dropped` instead of waiting.
    is_waiting: whether decoded frames wait for later ones before they are published.
    """

    def __init__(
        self,
        block: Any,
        decoder: Decoder,
        antennas: int,
        live: bool,
        is_waiting: Callable[[], bool],
    ) -> None:
        self._is_waiting, self._fed_at = is_waiting, 0.0
        self._block, self._antennas, self._live = block, antennas, live
        self._rows, self._seconds = decoder._job
        self._collector = Collector(1, self._rows, (antennas * decoder.fmt.subcarriers,))
        self._stamp = (0, 0.0)  # number and time of the frame being collected
        self._read_ahead = 0  # symbols collected but left in the input buffer
        self._collected, self.dropped = Mark(), 0

    def feed(self, inputs: Sequence[np.ndarray], pipeline: Pipeline) -> int:
        """Returns how many symbols to consume."""
        first = self._block.nitems_read(0)
        if self._collected.is_restarted(first + self._read_ahead):
            self._read_ahead = 0
        used = self._submit(inputs, first, pipeline)
        # Downstream blocks finish as soon as the last symbol is consumed, so one is left in the
        # buffer until everything has been published.
        wait = _IDLE_WAIT_SECONDS if used == self._read_ahead else 0
        self._fed_at = self._fed_at if wait else time.monotonic()
        self._read_ahead = int(used == len(inputs[0]) and not self._is_published(pipeline, wait))
        self._collected.reached = first + used
        return used - self._read_ahead

    def _is_published(self, pipeline: Pipeline, wait: float) -> bool:
        if not pipeline.is_idle(wait):
            return False
        if not self._is_waiting():
            return True
        time.sleep(wait)
        if time.monotonic() - self._fed_at > _PAUSE_SECONDS:
            pipeline.submit([])
        return False

    def _submit(self, inputs: Sequence[np.ndarray], first: int, pipeline: Pipeline) -> int:
        """Returns how far into the input it got."""
        used, available = self._read_ahead, len(inputs[0])
        tags = self._block.get_tags_in_window(0, used, available, FRAME_TAG)
        stamps = {tag.offset - first: tag.value for tag in tags}
        room, jobs = pipeline.room(0 if self._live else _ROOM_WAIT_SECONDS), []
        while used < available and (room or self._live):
            if (stamp := stamps.get(used)) is not None:
                self.dropped += bool(self._collector.filled)
                self._collector.filled = 0
                self._stamp = pmt.to_long(pmt.car(stamp)), pmt.to_double(pmt.cdr(stamp))
            next_stamp = min((at for at in stamps if at > used), default=available)
            used += self._collector.add(inputs, used, next_stamp)
            if self._collector.missing:
                continue
            symbols = self._collector.take().reshape(self._rows, self._antennas, -1)
            job = Job(*self._stamp, symbols.transpose(1, 0, 2))
            self._stamp = (job.frame + 1, job.time + self._seconds)
            if not room:
                self.dropped += 1
                continue
            jobs.append(job)
            if len(jobs) == room:
                pipeline.submit(jobs)
                room, jobs = pipeline.room(), []
        if jobs:
            pipeline.submit(jobs)
        return used
