"""What commands write to stdout."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

TABLE_HEADER = (
    f"{'seq':>7} {'frame':>6} {'slot':>4} {'SNR dB':>7} {'delay us':>9} {'cell':>4}  payload"
)


class DataOutput:
    """Takes stdout over for data. GNU Radio and UHD log there too; theirs goes to stderr instead."""

    def __init__(self) -> None:
        sys.stdout.flush()
        self._descriptor = os.dup(1)
        os.dup2(2, 1)

    def is_terminal(self) -> bool:
        return os.isatty(self._descriptor)

    def write_lines(self, lines: Sequence[bytes]) -> None:
        data = memoryview(b"\n".join([*lines, b""]))
        while data:
            data = data[os.write(self._descriptor, data) :]


def table_row(record: Mapping[str, Any]) -> str:
    return (
        f"{record['seq']:>7} {record['frame']:>6} {record['chirps'][0]['slot']:>4} "
        f"{record['snr_db']:>7.1f} {record['delay_s'] * 1e6:>9.2f} "
        f"{'in' if record['in_cell'] else 'out':>4}  {record['payload']}"
    )
