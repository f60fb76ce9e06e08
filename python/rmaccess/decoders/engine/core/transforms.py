"""Fast transforms of complex rows."""

from __future__ import annotations

import numpy as np

from ....compiled.kernels import Written, kernel
from ....compiled.vectors import (
    LANES,
    load,
    store,
)


@kernel
def walsh_hadamard(row: Written[np.ndarray], size: int, span: int) -> None:
    """Transform, in place, `span` interleaved sequences that fill row[:, :size]."""
    while 4 * span <= size:
        for step in range(0, size // 4, LANES):
            at = step + 3 * (step & -span)
            a, b = load(row, at), load(row, at + span)
            c, d = load(row, at + 2 * span), load(row, at + 3 * span)
            a, b, c, d = a + b, a - b, c + d, c - d
            store(row, at, a + c)
            store(row, at + span, b + d)
            store(row, at + 2 * span, a - c)
            store(row, at + 3 * span, b - d)
        span *= 4
    if span < size:
        for at in range(0, span, LANES):
            a, b = load(row, at), load(row, at + span)
            store(row, at, a + b)
            store(row, at + span, a - b)
