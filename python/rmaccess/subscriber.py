"""Receiving what a Publisher sends."""

from __future__ import annotations

import zmq


class Subscriber:
    """Connects to `endpoint`, now or whenever a publisher appears there."""

    def __init__(self, endpoint: str, topics: tuple[bytes, ...] = (b"",)) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        for topic in topics:
            self._socket.subscribe(topic)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise ValueError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno)}") from None

    def receive(self, timeout: float) -> tuple[bytes, bytes] | None:
        """The next (topic, JSON), or None if nothing comes within `timeout` seconds."""
        if not self._socket.poll(round(timeout * 1000)):
            return None
        parts = self._socket.recv_multipart()
        if len(parts) != 2:
            raise ValueError(f"expected a topic and JSON, but a message had {len(parts)} parts")
        return parts[0], parts[1]

    def close(self) -> None:
        self._context.destroy(linger=0)
