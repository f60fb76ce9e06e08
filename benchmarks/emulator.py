"""The emulator's time and memory, and the error of the angles that are read from its arrays."""

from __future__ import annotations

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import print_header, print_machine, print_row

import rmaccess
from rmaccess import Channel, EqualSnr, Field, Format, Impairments

FMT = Format()


def emulate(antennas: int, devices: int, frames: int) -> tuple[float, float]:
    """The median milliseconds a frame, and the most megabytes that the process has held."""
    channel, times = Channel(FMT, Field(devices), antennas), []
    for _ in range(frames):
        started = time.perf_counter()
        channel.next_frame()
        times.append(time.perf_counter() - started)
    return 1e3 * float(np.median(times)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def azimuth_error(antennas: int, flaws: Impairments) -> float:
    channel = Channel(FMT, EqualSnr(20, 10), antennas, impairments=flaws)
    decoder, errors = rmaccess.make_decoder(FMT, array=flaws.array), []
    for symbols, sent in map(channel.trial, range(100)):
        found, truth = decoder.decode(symbols), dict(zip(sent.payloads, sent.azimuth, strict=True))
        pairs = zip(found.payloads, found.azimuth, strict=True)
        errors += [abs(angle - truth[payload]) for payload, angle in pairs if payload in truth]
    return float(np.median(errors))


def main() -> None:
    print_machine()
    print_header("The emulator, on one core", "antennas", "K", "ms a frame", "MB at most")
    for case in (4, 4000, 300), (16, 8000, 100), (4, 10**6, 1), (64, 10**6, 1):
        with ProcessPoolExecutor(1) as pool:
            milliseconds, megabytes = pool.submit(emulate, *case).result()
        print_row(case[0], f"{case[1]:,}", f"{milliseconds:,.1f}", f"{megabytes:.0f}")
    print_header("Median error in azimuth", "array", "line of sight", "Rician 10 dB, spread 5°")
    for array, antennas in ("line", 2), ("line", 8), ("4x4", 16):
        airs = Impairments(array=array), Impairments(array=array, rician_db=10, angular_spread=5)
        print_row(f"{array}, {antennas}", *(f"{azimuth_error(antennas, a):.2f}°" for a in airs))


if __name__ == "__main__":
    main()
