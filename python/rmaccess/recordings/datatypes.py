"""Sample formats, by their SigMF names, and their conversion to complex64."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError

# As GNU Radio, UHD and the common SDR tools name them, in options and in file extensions.
ALIASES = {
    "cfile": "cf32", "fc32": "cf32", "complex64": "cf32", "float": "cf32",
    "fc64": "cf64", "complex128": "cf64", "double": "cf64",
    "sc32": "ci32", "cs32": "ci32", "sc16": "ci16", "cs16": "ci16", "short": "ci16",
    "sc8": "ci8", "cs8": "ci8", "c16": "ci16", "c8": "ci8",
    "complex": "cf32", "complex32s": "ci16", "complex16s": "ci8", "complex16u": "cu8",
}  # fmt: skip


class Datatype(NamedTuple):
    """I then Q, each a `component`. Those of 24 bits are `packed` into three bytes."""

    component: np.dtype
    packed: bool = False

    @property
    def size(self) -> int:
        return 6 if self.packed else 2 * self.component.itemsize

    def to_complex(self, data: np.ndarray) -> np.ndarray:
        """Bytes of whole samples -> complex64, integers scaled to a full scale of 1."""
        if self.packed:
            data = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).ravel()
        values = data.view(self.component)
        if self.component.kind != "f":
            half = 2.0 ** (8 * self.component.itemsize - 1)
            values = values * (1 / half) - (self.component.kind == "u")
        with np.errstate(over="ignore", invalid="ignore"):  # the decoder reports what is not finite
            return values.astype(np.float32, copy=False).view(np.complex64)


def parse_datatype(name: object) -> Datatype:
    """A SigMF name such as ci16_le, or an alias; little-endian unless it says otherwise."""
    from sigmf.sigmffile import dtype_info

    kind, _, order = str(name).strip().lower().partition("_")
    kind = ALIASES.get(kind, kind)
    if re.fullmatch(r"r[fiu]\d+", kind):
        raise InputError(
            f"datatype {name} has real samples, but I and Q are needed. If they alternate in "
            f"the file, give --datatype c{kind[1:]}{'_be' * (order == 'be')}"
        )
    if not re.fullmatch(r"c(f32|f64|[iu](8|16|32))", kind) or order not in ("", "le", "be"):
        raise InputError(
            f"unknown datatype {name!r}: expected one such as cf32, ci16_be, sc16 or cu8"
        )
    return Datatype(dtype_info(f"{kind}_{order or 'le'}")["component_dtype"])
