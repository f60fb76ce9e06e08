"""The emulator's input side: a frame from each transmitter, and the payloads that it carries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from rmaccess import Format

from ._collector import Collector
from ._streams import PAYLOADS_TAG


class InputFrames:
    """Takes the inputs in step."""

    def __init__(self, block: Any, fmt: Format, inputs: int, lead: int) -> None:
        self._block, self._size = block, fmt.payload_bytes
        self._collectors = [Collector(1, lead + fmt.frame_samples) for _ in range(inputs)]
        self.payloads: list[list[int]] = [[] for _ in range(inputs)]

    @property
    def filled(self) -> int:
        return max((collector.filled for collector in self._collectors), default=0)

    def lacking(self) -> list[bool]:
        return [collector.missing > 0 for collector in self._collectors]

    def add(self, inputs: Sequence[np.ndarray]) -> bool:
        """Consume what the frame needs; returns whether it is whole."""
        count = min(map(len, inputs))
        for port, samples in enumerate(inputs):
            self._gather(port, samples, 0, count)
        return not any(self.lacking())

    def take(self) -> tuple[list[np.ndarray], list[list[int]]]:
        payloads, self.payloads = self.payloads, [[] for _ in self.payloads]
        return [collector.take()[0] for collector in self._collectors], payloads

    def _gather(self, port: int, samples: np.ndarray, first: int, stop: int) -> None:
        stop = first + self._collectors[port].add([samples], first, stop)
        for tag in self._block.get_tags_in_window(port, first, stop, PAYLOADS_TAG):
            data = bytes(pmt.u8vector_elements(tag.value))
            parts = (data[at : at + self._size] for at in range(0, len(data), self._size))
            self.payloads[port] += [int.from_bytes(part, "big") for part in parts]
        self._block.consume(port, stop)


class FrameAligner(InputFrames):
    """Takes each input at its own pace, and leaves out a free-running transmitter's waits."""

    def add(self, inputs: Sequence[np.ndarray]) -> bool:
        for port, samples in enumerate(inputs):
            collector, first = self._collectors[port], 0
            reach = min(len(samples), collector.missing)
            tags = self._block.get_tags_in_window(port, 0, reach, PAYLOADS_TAG)
            if tags and not self.payloads[port]:
                first, collector.filled = tags[0].offset - self._block.nitems_read(port), 0
            self._gather(port, samples, first, len(samples))
        return not any(self.lacking())
