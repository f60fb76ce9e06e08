"""What the benchmarks share."""

from __future__ import annotations

import platform
import subprocess
import sys
from pathlib import Path

import numba

from rmaccess.decoders.pipeline import usable_cores

COMMAND = [sys.executable, "-m", "rmaccess"]


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.split(": ")[1] for line in lines if "model name" in line), platform.machine()
    )
    versions = f"Python {platform.python_version()}, Numba {numba.__version__}"
    print(f"{model}, {usable_cores()} cores, {versions}")


def print_header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def percent(rate: float) -> str:
    return f"{100 * rate:.2f} %" if rate else "0"


def generate(path: Path, antennas: int, devices: int, frames: int) -> bytes:
    """Simulate the paper's field into `path`; returns the samples."""
    options = f"--antennas {antennas} --devices {devices} --frames {frames} --delays circle --force"
    subprocess.run([*COMMAND, "generate", path, *options.split()], check=True, capture_output=True)
    return path.with_suffix(".sigmf-data").read_bytes()


def resident_megabytes(pid: int) -> float:
    """A process's memory, on Linux; 0 once it has ended."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1000 for line in lines if line.startswith("VmRSS")), 0.0)
