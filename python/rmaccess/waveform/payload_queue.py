"""The payloads that wait for a transmitter."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sized

from ..support.errors import InputError
from .encoder import payload_value
from .format import Format

_LONGEST_RANGE = 100_000  # a longer one is checked by its ends, and never laid out in memory


class PayloadQueue:
    """First the `listed` payloads, which may be an endless generator, then those added."""

    def __init__(self, fmt: Format, listed: Iterable[int | bytes], capacity: int) -> None:
        self._fmt, self._capacity = fmt, capacity
        values = (payload_value(fmt, payload) for payload in listed)
        # A list is checked at once, so that a bad payload fails before anything is sent.
        is_endless = isinstance(listed, range) and bool(listed[_LONGEST_RANGE:])
        if isinstance(listed, range) and is_endless:
            payload_value(fmt, min(listed[0], listed[-1]))
            payload_value(fmt, max(listed[0], listed[-1]))
        self._listed = deque(values if isinstance(listed, Sized) and not is_endless else ())
        self._generator = values
        self._generated: deque[int] = deque()
        self._added: deque[int] = deque()

    def __bool__(self) -> bool:
        if not self._generated and (value := next(self._generator, None)) is not None:
            self._generated.append(value)
        return bool(self._listed or self._generated or self._added)

    @property
    def waiting(self) -> int:
        return len(self._listed) + len(self._added)

    def add(self, payload: bytes) -> None:
        """InputError if the payload does not fit the format or the queue is full."""
        value = payload_value(self._fmt, payload)
        if len(self._added) >= self._capacity:
            raise InputError(f"the queue of {self._capacity} payloads is full")
        self._added.append(value)

    def take(self, most: int) -> list[int]:
        values: list[int] = []
        while len(values) < most and self:
            values.append((self._listed or self._generated or self._added).popleft())
        return values
