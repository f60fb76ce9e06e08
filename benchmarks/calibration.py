"""Whether p_wrong is the share of records that are wrong, on flat, multipath and disturbed air."""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from common import print_header, print_row
from matplotlib.figure import Figure
from real_air import NEIGHBOURS, Case, frames_of
from scipy.stats import gamma

import rmaccess

SEED = 500_000
EDGES = np.array([0, 1e-3, 1e-2, 0.05, 0.2, 1])
AIRS = {
    "flat": [Case("", r, 40, snr_db, {}) for r, snr_db in [(1, 2), (2, -2), (4, -5), (1, 12)]],
    "multipath": [
        Case("", r, 20, snr_db, {"profile": name})
        for name, r, snr_db in [("EPA", 1, 4), ("EVA", 1, 6), ("ETU", 1, 12), ("ETU", 2, 3)]
    ],
    "disturbed": [
        Case("", 1 + k % 2, 20, 5, {"neighbours": text})
        for k, text in enumerate(NEIGHBOURS.values())
    ],
}


def records_of(case: Case, frames: int) -> np.ndarray:
    """Each record's p_wrong, and whether it was wrong. No record is kept back."""
    decoder, rows = rmaccess.make_decoder(rmaccess.Format(), min_confidence=0), []
    for symbols, sent in frames_of(case, frames, SEED):
        found = decoder.decode(symbols)
        rows.append([found.p_wrong, ~np.isin(found.payloads, sent.payloads)])
    return np.hstack(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000, help="for each case")
    parser.add_argument("--plot", default="calibration.png")
    arguments = parser.parse_args()
    rmaccess.make_decoder(rmaccess.Format()).prepare()
    figure = Figure(figsize=(5.6, 4.8), layout="constrained")
    axes, ends = figure.subplots(), np.array([2e-5, 1])
    axes.fill_between(ends, ends / 3, ends * 3, color="0.92", label="within a factor of 3")
    axes.plot(ends, ends, color="0.5", linewidth=0.8)
    print_header("Calibration", "air", "p_wrong up to", "records", "expected wrong", "wrong")
    with ProcessPoolExecutor() as pool:
        for air, cases in AIRS.items():
            p_wrong, is_wrong = np.hstack(
                [*pool.map(partial(records_of, frames=arguments.frames), cases)]
            )
            count, expected, wrong = (
                np.histogram(p_wrong, EDGES, weights=w)[0] for w in (None, p_wrong, is_wrong)
            )
            for row in zip(EDGES[1:], count, expected.round(1), wrong.astype(int), strict=True):
                print_row(air, *row)
            low, high = np.nan_to_num(gamma.ppf(0.025, wrong)), gamma.ppf(0.975, wrong + 1)
            bars = np.array([wrong - low, high - wrong]) / count
            axes.errorbar(expected / count, wrong / count, bars, marker="o", capsize=2, label=air)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    axes.set(xlabel="mean p_wrong", ylabel="share that no one sent (95 % interval)")
    axes.legend(loc="upper left")
    figure.savefig(arguments.plot, dpi=130)


if __name__ == "__main__":
    main()
