"""Two things that ZMQ does with an ipc:// endpoint, and must not.

It deletes whatever is at the path. And a subscriber that is behind loses all that it has not yet
read when the publisher hangs up.
"""

from __future__ import annotations

import os
import select
import socket
import stat
import struct
import time
from contextlib import suppress

from ..support.errors import InputError


def path_of(endpoint: str) -> str | None:
    return endpoint.removeprefix("ipc://") if endpoint.startswith("ipc://") else None


def check_free(path: str) -> None:
    """InputError unless there is nothing at `path`, or a socket that nobody listens on."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"{path} exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(path)
        except ConnectionRefusedError:
            return
        except OSError as error:
            raise InputError(f"{path} may be in use: {error.strerror or error}") from None
    raise InputError("another program is listening there")


def hold_connections(path: str) -> list[socket.socket]:
    """Copies of this process's connections on `path`, which keep them open after ZMQ lets go."""
    held = []
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                held.append(copy := socket.socket(fileno=os.dup(descriptor)))
                if not _is_accepted_on(copy, path):
                    held.pop().close()
    return held


def await_read(connections: list[socket.socket], deadline: float) -> bool:
    """Close them once their readers have taken everything, or have left. False if time ran out."""
    try:
        while any(map(_has_unread, connections)):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True
    finally:
        for connection in connections:
            connection.close()


def _is_accepted_on(copy: socket.socket, path: str) -> bool:
    if copy.family != socket.AF_UNIX or copy.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
        return False
    name = os.fsdecode(copy.getsockname())
    return name == path or (path.startswith("@") and name == "\0" + path[1:])


def _has_unread(connection: socket.socket) -> bool:
    import fcntl
    import termios

    poller = select.poll()
    poller.register(connection, select.POLLHUP)
    with suppress(OSError):  # only Linux can tell
        unread = struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, b"\0" * 4))[0]
        return unread > 0 and not poller.poll(0)
    return False
