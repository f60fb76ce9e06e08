"""A chirp as a complex row, for kernels.

Bit k here is the index bit of weight 2**k, which is a[m - 1 - k] in the air interface. Bit j of
couplings[k] is P's entry for bits j and k.
"""

from __future__ import annotations

import numpy as np

from ..compiled.instructions import bit_count
from ..compiled.kernels import Written, kernel
from ..compiled.vectors import LANES, lane_numbers, load, splat, store, walsh


@kernel
def write_chirp(
    couplings: np.ndarray, phasors: np.ndarray, start: complex, out: Written[np.ndarray]
) -> None:
    """out[n] = start * the phasors of n's set bits, negated for each coupled pair of bits."""
    low = splat(start)
    for bit in range(3):
        is_set = 0.5 - 0.5 * walsh(lane_numbers(), 1 << bit)
        turned = phasors[bit] * walsh(lane_numbers(), couplings[bit] & ((1 << bit) - 1))
        low *= (1.0 - is_set) + is_set * turned
    store(out, 0, low)
    bit = 3
    while 1 << bit < out.shape[1]:
        factor = phasors[bit] * walsh(lane_numbers(), couplings[bit])
        for n in range(0, 1 << bit, LANES):
            sign = 1 - 2 * (bit_count(couplings[bit] & n) & 1)
            store(out, n + (1 << bit), load(out, n) * factor * sign)
        bit += 1
