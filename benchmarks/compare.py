"""This checkout beside another commit: payloads and time, on the accuracy benchmark's frames."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
FRAMES_A_TURN = 4  # the two take short turns, so that a change in the machine's speed hits both


def decode(point: dict, name: str, frames: list[np.ndarray]) -> tuple[list[set[int]], float]:
    """Runs in a worker, under that worker's version of the package."""
    from rmaccess.sweep.trials import point_decoder

    decoder = point_decoder(point, name)
    decoder.prepare()
    payloads, seconds = [], 0.0
    for frame in frames:
        times = []
        for _ in range(1 if name == "paper" else 3):
            started = time.perf_counter()
            found = decoder.decode(frame)
            times.append(time.perf_counter() - started)
        payloads.append(set(found.payloads))
        seconds += min(times)
    return payloads, seconds


def worker_for(tree: Path) -> ProcessPoolExecutor:
    setup = f"import sys; sys.path.insert(0, {str(tree / 'python')!r})"
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (setup,))


def compare(workers: list[ProcessPoolExecutor], only: str, messages: int) -> None:
    # Imported here, or each worker would load this checkout's package before its own.
    from accuracy import ROWS, frames_for
    from common import print_header, print_machine, print_row

    from rmaccess.sweep.trials import point_channel

    print_machine()
    columns = "records", "payloads that differ", "its ms", "our ms", "its time over ours"
    print_header("Beside the other commit, on one core", "case", "decoder", *columns)
    for case, (point, decoders) in ROWS.items():
        if only not in case:
            continue
        channel = point_channel(point)
        simulated = [channel.trial(k)[0] for k in range(frames_for(point, messages))]
        for name in decoders:
            frames = simulated[:1] if name == "paper" else simulated
            records, different, seconds = 0, 0, np.zeros(2)
            for first in range(0, len(frames), FRAMES_A_TURN):
                turn = point, name, frames[first : first + FRAMES_A_TURN]
                (its, ours), times = zip(
                    *(w.submit(decode, *turn).result() for w in workers), strict=True
                )
                records += sum(map(len, its))
                different += sum(len(a ^ b) for a, b in zip(its, ours, strict=True))
                seconds += times
            its_ms, our_ms = (f"{1e3 * spent / len(frames):.2f}" for spent in seconds)
            print_row(case, name, records, different, its_ms, our_ms, f"{np.divide(*seconds):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--case", default="", help="only the cases whose names contain this")
    parser.add_argument("--messages", type=int, default=7000, help="in the cell, for each case")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "-C", ROOT, "archive", arguments.commit, "python"]
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker_for(Path(folder)) as its, worker_for(ROOT) as ours:
            compare([its, ours], arguments.case, arguments.messages)


if __name__ == "__main__":
    main()
