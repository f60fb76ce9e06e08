"""The peak-to-average power ratio of the chirps, from which the transmit back-off is chosen."""

from __future__ import annotations

import numpy as np
from common import print_header, print_row

import rmaccess
from rmaccess.waveform.encoder import random_payloads


def ratios_db(fmt: rmaccess.Format, P: np.ndarray, b: np.ndarray) -> np.ndarray:
    samples = rmaccess.modulate(fmt, rmaccess.chirp_sequence(P, b))
    return 20 * np.log10(np.abs(samples).max(axis=-1))  # the mean power is 1


if __name__ == "__main__":
    print_header(
        "Peak over average, dB", "m", "median", "99 %", "99.99 %", "highest drawn", "P = 0, b = 0"
    )
    for m in 6, 7, 10:
        fmt, rng = rmaccess.Format(m=m, cp=0, oversample=4), np.random.default_rng(0)
        batches = (rmaccess.encode(fmt, random_payloads(fmt, 1000, rng)) for _ in range(100))
        drawn = np.concatenate([ratios_db(fmt, chirps.P, chirps.b) for chirps in batches])
        pulse = ratios_db(fmt, np.zeros((1, m, m)), np.zeros((1, m)))
        print_row(m, *(f"{x:.1f}" for x in (*np.quantile(drawn, [0.5, 0.99, 0.9999, 1]), pulse)))
