"""The cache's files: whole or absent, made by one process at a time, and cleared when unused."""

from __future__ import annotations

import fcntl
import hashlib
import logging
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

log = logging.getLogger("rmaccess")

KEPT_ENTRIES = 32  # enough for several versions and processors that share a home folder
KEPT_SECONDS = 60 * 86400
_PATIENCE_SECONDS = 240  # for another process to compile; it may have been suspended
_DIGEST_BYTES = 32
# Entries, their drafts and locks, and the folders of Numba's cache that release 0.1 made.
_OURS = re.compile(r"\w+-[0-9a-f]{24}\.(code|lock|\d+\.part)|[0-9a-f]{16}")


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def entry(self, name: str) -> Iterator[Entry]:
        """The entry, once no other process is making it."""
        entry = Entry(self, self.folder / f"{name}.code")
        with ExitStack() as held:
            with suppress(OSError):  # a read-only folder can still be read
                if not entry.read():
                    self.folder.mkdir(parents=True, exist_ok=True)
                    _lock(held.enter_context(open(self.folder / f"{name}.lock", "w")).fileno())
            yield entry

    def clear_old(self) -> None:
        ours = [path for path in self.folder.iterdir() if _OURS.fullmatch(path.name)]
        ages = {path: time.time() - path.stat().st_mtime for path in ours}
        entries = sorted((path for path in ours if path.suffix == ".code"), key=ages.__getitem__)
        surplus = {path.stem for path in entries[KEPT_ENTRIES:]}
        for path in ours:
            if ages[path] > KEPT_SECONDS or path.stem in surplus:
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


class Entry:
    def __init__(self, store: Store, path: Path) -> None:
        self._store, self._path = store, path

    def read(self) -> bytes | None:
        """None if it is absent or damaged."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            self._path.touch()  # its age counts from its last use
        digest, data = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return data if hashlib.sha256(data).digest() == digest else None

    def write(self, data: bytes) -> None:
        draft = self._path.with_suffix(f".{os.getpid()}.part")
        try:
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(self._path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            log.warning(
                "cannot write to %s (%s), so every start compiles: set NUMBA_CACHE_DIR",
                self._store.folder, error.strerror,
            )  # fmt: skip
        with suppress(OSError):  # another process may be clearing too
            self._store.clear_old()


def _lock(descriptor: int) -> None:
    started, announced = time.monotonic(), False
    while (waited := time.monotonic() - started) < _PATIENCE_SECONDS:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if waited > 3 and not announced:
            announced = True
            log.warning("waiting for another process, which is compiling the same code")
        time.sleep(0.1)
