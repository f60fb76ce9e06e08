"""Files on disk or inside an archive, read in place."""

from __future__ import annotations

import errno
import os
import stat
import tarfile
import unicodedata
import zipfile
from typing import IO

from ..support.errors import InputError


class Folder:
    """The file system."""

    def names(self) -> list[str]:
        return []

    def find(self, name: str) -> str:
        """The file's name here, where another file system changed its case or its accents."""
        if self.size(name) is not None:
            return name
        return next((n for n in self._near(name) if _folded(n) == _folded(name)), name)

    def _near(self, name: str) -> list[str]:
        folder = os.path.dirname(name)
        names = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
        return [os.path.join(folder, other) for other in sorted(names)]

    def size(self, name: str) -> int | None:
        """In bytes; None if there is no such file."""
        return os.path.getsize(name) if os.path.isfile(name) else None

    def open(self, name: str) -> IO[bytes]:
        return open(name, "rb", buffering=0 if stat.S_ISFIFO(os.stat(name).st_mode) else -1)

    def describe(self, name: str) -> str:
        return name


class Archive(Folder):
    """A tar file, compressed or not, or a zip file."""

    def __init__(self, path: str, name: str, is_zip: bool) -> None:
        self._path, self._name, self._is_zip = path, name, is_zip
        try:
            if self._is_zip:
                with zipfile.ZipFile(path) as zipped:
                    self._sizes = {entry.filename: entry.file_size for entry in zipped.infolist()}
            else:
                with tarfile.open(path) as tar:
                    self._members = {entry.name: entry for entry in tar if entry.isfile()}
                self._sizes = {name: entry.size for name, entry in self._members.items()}
        except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
            reason = str(error).splitlines()[0].rstrip(":")
            raise InputError(f"{name} is not a whole SigMF archive: {reason}") from None

    def names(self) -> list[str]:
        # macOS adds a ._ twin of every file.
        return [name for name in self._sizes if not os.path.basename(name).startswith("._")]

    def size(self, name: str) -> int | None:
        return self._sizes.get(name)

    def open(self, name: str) -> IO[bytes]:
        if name not in self._sizes:
            raise FileNotFoundError(errno.ENOENT, "not in the archive", self.describe(name))
        if self._is_zip:
            return zipfile.ZipFile(self._path).open(name)
        # Each stream has its own handle, or a compressed file would be unpacked again at each turn.
        stream = tarfile.open(self._path).extractfile(self._members[name])  # noqa: SIM115
        assert stream
        return stream

    def describe(self, name: str) -> str:
        return f"{self._name}:{name}" if name else self._name

    def _near(self, name: str) -> list[str]:
        return self.names()


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", os.path.normpath(name)).casefold()
