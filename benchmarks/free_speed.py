"""Free-running devices: time and memory from file to JSON, and a live receiver's latency."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson
from common import COMMAND, print_header, print_machine, print_row

import rmaccess

FMT = rmaccess.Format.for_bytes(4, oversample=2)
SECONDS = 2


def generate(path: Path, rate: int) -> None:
    options = f"--timing free --bytes 4 --antennas 1 --snr-db 15 --messages-per-second {rate}"
    frames = ["--frames", str(round(SECONDS / FMT.frame_seconds)), "--force"]
    subprocess.run(
        [*COMMAND, "generate", path, *options.split(), *frames], check=True, capture_output=True
    )


def decode(path: Path, repeats: int, threads: int) -> tuple[float, float]:
    """Times real time once the command has started, and its peak memory in MB."""
    longer = path.with_suffix(".cf32")
    with open(longer, "wb") as file:  # by pieces, since a child starts with its parent's peak
        for _ in range(repeats):
            file.write(path.with_suffix(".sigmf-data").read_bytes())
    options = f"--timing free --bytes 4 --rate {FMT.sample_rate} --threads {threads}".split()
    with subprocess.Popen(
        [*COMMAND, "decode", longer, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        assert process.stderr
        log, usage = process.stderr.read().decode(), os.wait4(process.pid, 0)[2]
    return float(re.findall(r"(\S+) times real time", log)[0]), usage.ru_maxrss / 1e3


def latencies(path: Path) -> tuple[np.ndarray, dict[str, int]]:
    """From each message's end to its record, behind a source that keeps to real time."""
    from gnuradio import blocks, gr
    from gnuradio import rmaccess as our_blocks

    arrivals: list[tuple[float, list[bytes]]] = []
    receiver = our_blocks.receiver(
        FMT, timing="free", live=True, endpoint="",
        on_records=lambda lines: arrivals.append((time.monotonic(), lines)),
    )  # fmt: skip
    source = blocks.file_source(gr.sizeof_gr_complex, str(path.with_suffix(".sigmf-data")), True)
    graph = gr.top_block()
    graph.connect(source, blocks.throttle(gr.sizeof_gr_complex, FMT.sample_rate), receiver)
    started = time.monotonic()
    graph.start()
    time.sleep(5 * SECONDS)
    stats = receiver.decoder.stats()
    graph.stop()
    graph.wait()
    ends = [at - orjson.loads(line)["time"] for at, lines in arrivals for line in lines]
    return np.array(ends) - started - FMT.frame_seconds, stats


def main() -> None:
    print_machine()
    rmaccess.make_decoder(FMT, timing="free").prepare()
    with tempfile.TemporaryDirectory() as folder:
        paths = {rate: Path(folder, f"air{rate}") for rate in (0, 2000, 6000)}
        columns = "messages a second", "seconds", "one core", "two cores", "MB"
        print_header("File to JSON, times real time", *columns)
        for rate, path in paths.items():
            generate(path, rate)
            for repeats in 1, 10:
                (one, _), (two, memory) = (decode(path, repeats, threads) for threads in (1, 2))
                print_row(f"{rate:,}", SECONDS * repeats, f"{one:.1f}", f"{two:.1f}", round(memory))
        columns = "messages a second", "median", "longest", "hurried", "dropped", "stretches"
        print_header("Live, seconds from a message's end to its record", *columns)
        for rate in 2000, 6000:
            waits, stats = latencies(paths[rate])
            counts = (stats[name] for name in ("hurried", "dropped", "frames"))
            print_row(f"{rate:,}", f"{np.median(waits):.2f}", f"{waits.max():.2f}", *counts)


if __name__ == "__main__":
    main()
