"""Records and statistics over ZMQ."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import zmq

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
RECORD_TOPIC, STATS_TOPIC = b"record", b"stats"

_POLL_MS = 50
_QUEUED_MESSAGES = 10_000  # for each subscriber
_LINGER_MS, _LOSSLESS_LINGER_MS = 1_000, 60_000


class Publisher:
    """A bound socket that subscribers see as PUB. One thread at a time may use it.

    lossless: wait for slow subscribers. Otherwise one that falls behind misses messages.
    """

    def __init__(self, endpoint: str, lossless: bool = False) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm = _QUEUED_MESSAGES
        self._socket.setsockopt(zmq.XPUB_NODROP, lossless)
        self._lossless = lossless
        self._abandoned = threading.Event()
        self._subscribed = False
        self.unsent = 0
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise ValueError(f"cannot publish on {endpoint}: {zmq.strerror(error.errno)}") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def wait_for_subscriber(self) -> None:
        """Return once someone has subscribed to records, or on `abandon`."""
        while not (self._subscribed or self._abandoned.is_set()):
            self._socket.poll(_POLL_MS)
            self._read_subscriptions()

    def send(self, topic: bytes, messages: Iterable[bytes]) -> None:
        self._read_subscriptions()
        send, first_part = self._socket.send, int(zmq.SNDMORE | zmq.NOBLOCK)
        for message in messages:
            while True:
                try:
                    send(topic, first_part)
                    send(message)
                    break
                except zmq.Again:
                    # XPUB always polls as writable, so a pause is the only way to wait.
                    if self._abandoned.wait(0.002):
                        self.unsent += 1
                        break

    def abandon(self) -> None:
        """Wait for subscribers no longer. Any thread may call this."""
        self._abandoned.set()

    def close(self) -> None:
        """Flush what is queued, for a limited time, and free the endpoint."""
        patient = self._lossless and not self._abandoned.is_set()
        self._context.destroy(linger=_LOSSLESS_LINGER_MS if patient else _LINGER_MS)

    def _read_subscriptions(self) -> None:
        while self._socket.poll(0):
            event = self._socket.recv()
            self._subscribed |= event[:1] == b"\x01" and RECORD_TOPIC.startswith(event[1:])
