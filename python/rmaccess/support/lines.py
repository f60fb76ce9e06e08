"""Many lines of text in one buffer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any


class Lines(Sequence[bytes]):
    """They are split only if asked for one by one, since a file takes them as they are.

    text: bytes in which each of the `count` lines ends in a newline.
    """

    def __init__(self, text: memoryview, count: int) -> None:
        self.text, self._count = text, count

    @cached_property
    def _split(self) -> list[bytes]:
        return self.text.tobytes().split(b"\n")[:-1]

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._split[index]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._split)
