"""A long live run with gaps in the samples and a subscriber that comes and goes.

It fails unless memory stays flat and every frame is decoded, dropped or missed.
"""

from __future__ import annotations

import argparse
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np
import orjson
from chunk_source import chunk_source
from common import print_machine, resident_megabytes
from gnuradio import gr, rmaccess

from rmaccess import Channel
from rmaccess.cli.flowgraph import connect_antennas, run_flowgraph
from rmaccess.publishing.subscriber import Subscriber
from rmaccess.recordings.reader import Chunk

FMT, ANTENNAS, LOOP = rmaccess.Format(), 4, 50
SPEED = 2  # times real time
GROWTH_LIMIT_MB = 30


class Air:
    """LOOP frames over and over, with a gap in one pass of five."""

    def __init__(self) -> None:
        channel = Channel(FMT, rmaccess.Field(2000), ANTENNAS)
        frames = [channel.next_frame() for _ in range(LOOP)]
        self.samples = np.hstack([samples for samples, _ in frames])
        self.sent = [set(sent.payloads) for _, sent in frames]
        self.gaps = self.touched = 0

    def chunks(self, passes: int) -> Iterator[Chunk]:
        rng, started, length = np.random.default_rng(0), time.monotonic(), self.samples.shape[1]
        for index in range(passes):
            time.sleep(
                max(0, started + index * LOOP * FMT.frame_seconds / SPEED - time.monotonic())
            )
            first, lost = int(rng.integers(1, length // 2)), int(rng.integers(1, 20_000))
            yield Chunk(self.samples[:, :first], None if index else 0, 0)
            if index % 5:
                yield Chunk(self.samples[:, first:], None, 0)
                continue
            self.gaps += 1
            self.touched += (first + lost - 1) // FMT.frame_samples - first // FMT.frame_samples + 1
            yield Chunk(self.samples[:, first + lost :], index * length + first + lost, 0)


class Listener(threading.Thread):
    """Reads for a while, stalls, leaves, and comes back."""

    def __init__(self, endpoint: str, air: Air) -> None:
        super().__init__(daemon=True)
        self.endpoint, self.air = endpoint, air
        self.restarts = self.received = self.in_right_frame = 0

    def run(self) -> None:
        while True:
            with closing(Subscriber(self.endpoint, (b"record",))) as subscriber:
                until = time.monotonic() + 2
                while time.monotonic() < until:
                    if message := subscriber.receive(0.1):
                        record = orjson.loads(message[1])
                        self.received += 1
                        self.in_right_frame += (
                            int(record["payload"], 16) in self.air.sent[record["frame"] % LOOP]
                        )
                time.sleep(3)
            time.sleep(1)
            self.restarts += 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    passes = parser.parse_args().frames // LOOP
    print_machine()
    air, memory = Air(), []
    receiver = rmaccess.receiver(
        FMT, ANTENNAS, endpoint="tcp://127.0.0.1:*", live=True,
        on_stats=lambda _: memory.append(resident_megabytes(os.getpid())),
    )  # fmt: skip
    source = chunk_source(air.chunks(passes), ANTENNAS, FMT.sample_rate)
    graph, listener = gr.top_block(), Listener(receiver.decoder.endpoint, air)
    connect_antennas(graph, source, receiver, ANTENNAS)
    listener.start()
    run_flowgraph(graph, [source, receiver])
    stats = receiver.decoder.stats()
    fifths = [max(part) for part in np.array_split(memory, 5)]
    counts = ", ".join(f"{stats[name]} {name}" for name in ("frames", "dropped", "missed"))
    print(f"{passes * LOOP} sent: {counts}")
    print(f"{air.gaps} gaps touched {air.touched} frames; {stats['overflows']} were reported")
    print(f"the subscriber restarted {listener.restarts} times")
    print(f"it got {listener.received} of {stats['records']} records")
    print(f"{listener.in_right_frame / listener.received:.2%} were sent in the frame they name")
    print("most memory in each fifth of the run, MB:", *(f"{size:.0f}" for size in fifths))
    adds_up = stats["frames"] + stats["dropped"] + stats["missed"] == passes * LOOP
    gaps_match = (stats["overflows"], stats["missed"]) == (air.gaps, air.touched)
    return int(not (adds_up and gaps_match and fifths[-1] - fifths[1] < GROWTH_LIMIT_MB))


if __name__ == "__main__":
    sys.exit(main())
