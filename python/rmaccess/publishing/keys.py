"""Keys for ZMQ's CURVE encryption and client authentication."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..support.errors import InputError
from ..support.text import read_text

_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"  # Z85
_MAX_KEY_FILE_BYTES = 4 << 20


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes


def read_key_pair(path: str) -> KeyPair:
    """From a ZMQ certificate, NAME.key_secret."""
    import zmq

    found = re.search(rf"secret-key\s*=\s*[\"']?({_KEY})", _read(path))
    if not found:
        raise InputError(f"{path} holds no secret key: name the .key_secret file from `keygen`")
    return KeyPair(zmq.curve_public(found[1].encode()), found[1].encode())


def read_public_keys(paths: Sequence[str]) -> list[bytes]:
    """From certificates, folders of *.key certificates, or lists with one key a line."""
    keys = []
    for path in paths:
        if os.path.isdir(path):
            names = sorted(name for name in os.listdir(path) if name.endswith(".key"))
            found = read_public_keys([os.path.join(path, name) for name in names])
        else:
            found = _keys_in(path)
        if not found:
            raise InputError(f"{path} holds no public key")
        keys += found
    return keys


def _keys_in(path: str) -> list[bytes]:
    text = _read(path)
    if certified := re.findall(rf"public-key\s*=\s*[\"']?({_KEY})", text):
        return [key.encode() for key in certified]
    keys = []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if found := re.fullmatch(rf"[\"']?({_KEY})[\"']?(\s+#.*)?", line):
            keys.append(found[1].encode())
        elif line and not line.startswith("#"):
            raise InputError(f"{path}, line {number}: expected a key of 40 characters")
    return keys


def _read(path: str) -> str:
    with open(path, "rb") as stream:
        return read_text(stream, path, _MAX_KEY_FILE_BYTES)
