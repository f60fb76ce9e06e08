"""Decoding frames on several threads while delivering them in order."""

from __future__ import annotations

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from .decoders.base import Decoder, NonFiniteFrame
from .messages import Messages

_LIVE_BACKLOG_SECONDS = 0.25
_LIVE_BACKLOG_BYTES = 100e6
_LOWEST_EFFORT = 0.25
_TICK_SECONDS = 1.0


class Decoded(NamedTuple):
    """A frame's result. `messages` is None if it held NaN or infinite samples."""

    frame: int
    time: float
    messages: Messages | None
    effort: float


class Pipeline:
    """Frames in; `deliver` is called with each result, in order, from one thread of its own.

    That thread also calls `tick` once a second, and `fail` if anything raises.
    live: decode with less effort as the backlog grows.
    """

    def __init__(
        self,
        decoder: Decoder,
        antennas: int,
        threads: int,
        live: bool,
        deliver: Callable[[Decoded], None],
        tick: Callable[[], None],
        fail: Callable[[Exception], None],
    ) -> None:
        fmt = decoder.fmt
        self._decoder, self._live = decoder, live
        self._deliver, self._tick, self._fail = deliver, tick, fail
        self._threads = threads or usable_cores()
        self._capacity = 2 * self._threads + 2
        if live:
            by_size = _LIVE_BACKLOG_BYTES / (8 * antennas * fmt.symbols * fmt.subcarriers)
            backlog = min(_LIVE_BACKLOG_SECONDS / fmt.frame_seconds, by_size)
            self._capacity = max(self._capacity, math.ceil(backlog))
        self._pool = ThreadPoolExecutor(self._threads, "rmaccess-decode")
        self._pending: deque[Future[Decoded]] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._deliverer = threading.Thread(target=self._run, name="rmaccess-deliver", daemon=True)
        self._deliverer.start()

    @property
    def depth(self) -> int:
        """Frames submitted and not yet delivered."""
        return len(self._pending)

    def has_room(self, timeout: float = 0) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.depth < self._capacity, timeout)

    def is_idle(self, timeout: float = 0) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._pending, timeout)

    def submit(self, frame: int, frame_time: float, symbols: np.ndarray) -> None:
        """Queue symbols (antennas, symbols, N), which the caller must then leave alone."""
        with self._changed:
            future = self._pool.submit(self._decode, frame, frame_time, symbols)
            self._pending.append(future)
        future.add_done_callback(lambda _: self._notify())

    def close(self) -> int:
        """Deliver the frames being decoded and stop. Returns how many frames were never begun."""
        cancelled = 0
        with self._changed:
            while self._pending and self._pending[-1].cancel():
                self._pending.pop()
                cancelled += 1
            self._closing = True
            self._changed.notify_all()
        self._deliverer.join()
        self._pool.shutdown()
        return cancelled + len(self._pending)

    def _notify(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _decode(self, frame: int, frame_time: float, symbols: np.ndarray) -> Decoded:
        effort = 1.0
        if self._live:
            # Full effort up to a quarter of the backlog, the lowest from three quarters.
            fullness = (self.depth - self._threads) / self._capacity
            effort = float(np.interp(fullness, [0.25, 0.75], [1, _LOWEST_EFFORT]))
        try:
            return Decoded(frame, frame_time, self._decoder.decode(symbols, effort), effort)
        except NonFiniteFrame:
            return Decoded(frame, frame_time, None, effort)

    def _has_news(self) -> bool:
        return self._pending[0].done() if self._pending else self._closing

    def _run(self) -> None:
        next_tick = time.monotonic() + _TICK_SECONDS
        try:
            while self._pending or not self._closing:
                with self._changed:
                    self._changed.wait_for(self._has_news, next_tick - time.monotonic())
                    ready = self._pending[0] if self._pending and self._has_news() else None
                if ready:
                    self._deliver(ready.result())
                    with self._changed:
                        self._pending.popleft()
                        self._changed.notify_all()
                if time.monotonic() >= next_tick:
                    next_tick = max(next_tick + _TICK_SECONDS, time.monotonic())
                    self._tick()
        except Exception as error:
            self._fail(error)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
