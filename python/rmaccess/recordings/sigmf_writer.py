"""Writing SigMF that is valid at every moment, whatever ends the run."""

from __future__ import annotations

import errno
import json
import os
import time
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np

from ..support.files import check_absent, write_all
from ..support.version import __version__
from ..waveform.format import Format
from .sigmf_captures import datetime_text
from .sigmf_reader import DATA, EXTENSION_VERSION, META


def base_name(path: str) -> str:
    return path.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")


def _now() -> Fraction:
    return Fraction(time.time_ns(), 10**9)


class SigmfWriter:
    """cf32 samples of several antennas. `settings` go into our own extension's fields."""

    def __init__(
        self,
        path: str,
        fmt: Format,
        antennas: int,
        settings: dict[str, Any],
        *,
        sample_rate: float | None = None,
        frequency: float | None = None,
        overwrite: bool = False,
    ) -> None:
        self._meta, self._data = base_name(path) + META, base_name(path) + DATA
        check_absent([self._meta, self._data], overwrite)
        ours = {"version": EXTENSION_VERSION, "format": asdict(fmt), **settings}
        self._header = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": sample_rate or fmt.sample_rate,
            "core:num_channels": antennas,
            "core:recorder": f"gr-rmaccess {__version__}",
            "core:extensions": [{"name": "rmaccess", "version": "1.0.0", "optional": True}],
            **{f"rmaccess:{key}": value for key, value in ours.items()},
        }
        self._tuning = {} if frequency is None else {"core:frequency": frequency}
        self._rate = Fraction(sample_rate or fmt.sample_rate)
        self._origin: Fraction | None = None  # the host's time at the radio's count of 0
        self._captures: list[dict[str, Any]] = [self._capture(0, _now())]
        self._sample_bytes = 8 * antennas
        self.length = 0
        self._file = os.open(self._data, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        self._write_metadata()

    def write(self, samples: np.ndarray, index: int | None = None) -> None:
        """Samples (n, antennas). `index` is the radio's count of the first, if it is known anew."""
        if index is not None:
            # The host's clock dates only the first, so that the rest agree with the radio's count.
            self._origin = _now() - index / self._rate if self._origin is None else self._origin
            capture = self._capture(self.length, self._origin + index / self._rate)
            capture["core:global_index"] = index
            self._captures = [*self._kept_captures(), capture]
            self._write_metadata()
        write_all(self._file, np.ascontiguousarray(samples, "<c8").tobytes(), self._data)
        self.length += len(samples)

    def close(self) -> None:
        """Also drops the part of a write that a full disk cut short."""
        os.ftruncate(self._file, self.length * self._sample_bytes)
        os.close(self._file)

    def _capture(self, start: int, seconds: Fraction) -> dict[str, Any]:
        return {"core:sample_start": start, "core:datetime": datetime_text(seconds), **self._tuning}

    def _kept_captures(self) -> list[dict[str, Any]]:
        return [capture for capture in self._captures if capture["core:sample_start"] < self.length]

    def _write_metadata(self) -> None:
        """Replaces the file whole, so a failure leaves the last one, which fits the samples."""
        metadata = {"global": self._header, "captures": self._captures, "annotations": []}
        draft = f"{self._meta}.{os.getpid()}.part"
        try:
            with open(draft, "w", encoding="utf-8") as stream:
                json.dump(metadata, stream, indent=2)
            os.replace(draft, self._meta)
        except OSError as error:
            if os.path.exists(draft):
                os.remove(draft)
            raise OSError(error.errno or errno.EIO, error.strerror, self._meta) from None
