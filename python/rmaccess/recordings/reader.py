"""Streaming a recording's samples, at the format's rate and centre frequency."""

from __future__ import annotations

import logging
from collections.abc import Generator, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..sampling.resampling import Resampler
from ..sampling.window import swap_iq as swapped
from .inlets import Flow
from .model import Recording, Source

log = logging.getLogger("rmaccess")

_CHUNK_SAMPLES = 1 << 18  # of all antennas
_PIPE_WAIT_SECONDS = 0.1


class Chunk(NamedTuple):
    """Samples (antennas, n). `stamp` is the radio's count of the first, unless it just follows on.

    `read` is how many of the file's samples have been read so far.
    """

    samples: np.ndarray
    stamp: int | None
    read: int


def read_chunks(recording: Recording) -> Iterator[Chunk]:
    """All the samples. An antenna that ends early goes on as silence.

    While a pipe is quiet the chunks are empty, so that the caller can stop.
    """
    readers = [_SourceReader(source) for source in recording.sources]
    breaks, position = sorted(recording.indices, reverse=True), 0
    most = _CHUNK_SAMPLES // max(recording.antennas, 4)
    try:
        while True:
            index = recording.indices[breaks.pop()] if breaks and breaks[-1] == position else None
            wanted = min(most, breaks[-1] - position if breaks else most)
            parts = []
            for reader in readers:
                parts.append((yield from reader.read(wanted, recording.antennas, position)))
            count = max(part.shape[1] for part in parts)
            if not count:
                break
            position += count
            parts = [
                np.pad(p, ((0, 0), (0, count - p.shape[1]))) if p.shape[1] < count else p
                for p in parts
            ]
            yield Chunk(parts[0] if len(parts) == 1 else np.vstack(parts), index, position)
    finally:
        for reader in readers:
            reader.stream.close()
    for reader in readers:
        if reader.position < position:
            log.warning(
                "%s ends after %d of %d samples; that antenna is silent from there on",
                reader.source.name, reader.position, position,
            )  # fmt: skip


def convert(
    chunks: Iterator[Chunk],
    antennas: int,
    step: Fraction,
    shift: float,
    swap_iq: bool,
    retunes: Mapping[int, float] = {},
) -> Iterator[Chunk]:
    """Swap I and Q, take `shift` cycles a sample off the frequency, and resample by `step`.

    retunes: cycles a sample to add first, from each of these samples on.
    """
    resampler = Resampler(antennas, step, shift=shift) if step != 1 or shift else None

    def converted() -> Iterator[Chunk]:
        origin, read = None, 0
        for samples, index, read in chunks:
            if swap_iq:
                samples = swapped(samples)
            if retunes:
                samples = _retuned(samples, read - samples.shape[1], retunes)
            if resampler:
                if index is not None:
                    yield Chunk(resampler.flush(), None, read)
                    origin = index if origin is None else origin
                    resampler.jump(index - origin)
                    index = round(origin / step) + resampler.position
                samples = resampler.push(samples)
            yield Chunk(samples, index, read)
        if resampler:
            yield Chunk(resampler.flush(), None, read)

    return converted()  # the resampler is compiled by now, before any sample flows


def _retuned(samples: np.ndarray, first: int, retunes: Mapping[int, float]) -> np.ndarray:
    places, shifts = [*retunes], np.array([0, *retunes.values()])
    n = first + np.arange(samples.shape[1])
    turns = shifts[np.searchsorted(places, n, "right")] * n % 1
    return samples * np.exp(2j * np.pi * turns).astype(np.complex64)


class _SourceReader:
    def __init__(self, source: Source) -> None:
        self.source, self.position = source, 0
        self.stream: Any = source.open()
        self._segments = iter(source.segments)
        self._left: float = 0  # bytes in this segment
        self._is_pipe = isinstance(self.stream, Flow)

    def read(self, wanted: int, antennas: int, position: int) -> Generator[Chunk, None, np.ndarray]:
        """Returns up to `wanted` samples (channels, n), yielding empty chunks while it waits."""
        size = self.source.datatype.size * self.source.channels
        data, filled = np.empty(wanted * size, np.uint8), 0
        while filled < len(data) and self._enter_segment():
            while self._is_pipe and not self.stream.is_ready(_PIPE_WAIT_SECONDS):
                yield Chunk(np.empty((antennas, 0), np.complex64), None, position)
            room = memoryview(data)[filled : int(min(len(data), filled + self._left))]  # type: ignore[arg-type]
            count = self.stream.readinto(room)
            filled, self._left = filled + count, self._left - count if count else 0
        self.position += filled // size
        samples = self.source.datatype.to_complex(data[: filled // size * size])
        return samples.reshape(-1, self.source.channels).T

    def _enter_segment(self) -> bool:
        size = self.source.datatype.size * self.source.channels
        while not self._left:
            if (segment := next(self._segments, None)) is None:
                return False
            if segment.skip:
                self.stream.seek(segment.skip, 1)
            self._left = np.inf if segment.length is None else segment.length * size
        return True
