"""Why a recording does not decode as it is being read."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..waveform.format import Format, check_bits
from ..waveform.stretches import LEAST_CHECKS
from .acquisition import Freedom, Reading, acquire, as_options
from .other_formats import fitting_options
from .probe import PROBED_ANTENNAS, Probe

NO_SIGNAL = "there seems to be no signal, only noise: check the frequency, gain and antennas"
_FREE = "; devices that keep their own time need --timing free"
_OTHER_FORMAT = (
    "there is a signal, but likely in another format: check --m, --p, --d, --cp, --rate, "
    "--antennas, --datatype and --center-offset"
)


class Taken(NamedTuple):
    """What was done to a file's samples before they were examined."""

    position: int = 0  # of the first, at the format's rate
    step: float = 1.0  # the file's samples for each
    centre_hz: float = 0.0
    is_mirrored: bool = False


def diagnose(fmt: Format, head: np.ndarray, timing: str, offset: int) -> str:
    """The likely cause, and what to try, from the recording's first samples (antennas, n).

    Only programs written for the first release call this.
    """
    return find_cause(fmt, head, timing, offset, Taken()) or _OTHER_FORMAT


def find_cause(
    fmt: Format, samples: np.ndarray, timing: str, offset: int, taken: Taken
) -> str | None:
    """None if nothing is wrong with these samples."""
    if fault := plain_fault(fmt, samples):
        return fault
    samples = samples[:PROBED_ANTENNAS]
    with suppress(InputError):
        found = acquire(fmt, samples, Probe(fmt), Freedom(), True, may_wait=False)
        if found and (advice := _advice(fmt, found, timing, offset, taken)):
            return advice
        if found and found.start is not None:
            return None
    if cause := find_format(fmt, samples, taken):
        return cause
    may_be_free = fmt.oversample > 1 and check_bits(fmt) >= LEAST_CHECKS
    return NO_SIGNAL if is_only_noise(fmt, samples) else _OTHER_FORMAT + _FREE * may_be_free


def is_only_noise(fmt: Format, samples: np.ndarray) -> bool:
    power = np.square(np.abs(samples - samples.mean(axis=1, keepdims=True)), dtype=float).mean(0)
    length = fmt.symbol_samples
    by_symbol = power[: len(power) // length * length].reshape(-1, length).mean(axis=1)
    return bool(by_symbol.max() < (1.3 + 8 / length**0.5) * np.median(by_symbol))


def find_format(fmt: Format, samples: np.ndarray, taken: Taken) -> str | None:
    if plain_fault(fmt, samples):
        return None
    options = fitting_options(fmt, samples[:PROBED_ANTENNAS], taken.step)
    return options and f"the signal has another format or sample rate, and fits {options}"


def plain_fault(fmt: Format, samples: np.ndarray) -> str | None:
    if samples.shape[1] < fmt.frame_samples:
        return f"it has {samples.shape[1]} samples, and a frame takes {fmt.frame_samples}"
    with np.errstate(all="ignore"):
        parts = np.abs(np.ascontiguousarray(samples).view(np.float32))
        if not np.isfinite(parts).all() or parts.max() > 1e30:
            return "it has NaN, infinite or huge samples: check --datatype and its byte order"
    if parts.max() == 0:
        return "there is no signal: its samples are all zero"
    if np.mean(parts >= 0.999 * parts.max()) > 0.01:
        return "the samples are clipped: lower the receiver's gain"
    return None


def _advice(fmt: Format, found: Reading, timing: str, offset: int, taken: Taken) -> str | None:
    causes = ["I and Q are the other way round"] * found.is_mirrored
    if found.cfo:
        causes.append(f"the frequency is {found.cfo * fmt.sample_rate:+.0f} Hz off")
    if found.start is None:
        causes += ["it has beacons"] * (timing != "beacon")
    else:
        found = found._replace(start=(found.start + taken.position) % fmt.frame_samples)
        assert found.start is not None
        apart = (found.start - offset) % fmt.frame_samples
        if timing == "beacon":
            causes.append("it has no beacon")
        elif min(apart, fmt.frame_samples - apart) > fmt.cp * fmt.oversample / 2:
            causes.append("the frames start elsewhere, or drift")
    options = as_options(fmt, found, taken.step, taken.centre_hz, taken.is_mirrored)
    instead = ", without --swap-iq" * (found.is_mirrored and taken.is_mirrored)
    return f"{', and '.join(causes)}: give {options}{instead}" if causes else None
