"""A recording of any kind: where its samples are, and what its metadata says."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

from .datatypes import Datatype


class Segment(NamedTuple):
    """Samples that follow `skip` bytes of something else. `length` is None for all the rest."""

    skip: int
    length: int | None


@dataclass(frozen=True)
class Source:
    """One stream of bytes, in which `channels` antennas are interleaved."""

    name: str
    open: Callable[[], IO[bytes]]
    datatype: Datatype
    channels: int
    segments: tuple[Segment, ...]

    @property
    def length(self) -> int | None:
        """Samples per antenna, if that is known."""
        counts = [segment.length for segment in self.segments]
        return None if None in counts else sum(filter(None, counts))


@dataclass
class Recording:
    """indices: the radio's count of each sample that does not follow on from the one before.
    settings: what our own metadata gives of format, timing, offset and noise_power.
    """

    sources: list[Source]
    sample_rate: float | None = None
    indices: dict[int, int] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def antennas(self) -> int:
        return sum(source.channels for source in self.sources)

    @property
    def length(self) -> int | None:
        lengths = [source.length for source in self.sources]
        return None if None in lengths else max(filter(None, lengths), default=0)


def whole_samples(size: int | None, datatype: Datatype, channels: int) -> int | None:
    return None if size is None else max(0, size) // (datatype.size * channels)
