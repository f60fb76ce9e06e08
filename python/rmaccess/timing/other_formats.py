"""Which format and sample rate a signal has, if it is not the stated one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..sampling.resampling import Resampler
from ..support.errors import InputError
from ..waveform.format import Format
from .acquisition import Freedom, find_tuning, place_frames
from .beacon import beacon_samples, find_beacon
from .prefix import weighted_products
from .probe import Probe

_LAGS = 12, 1 << 13  # in samples
_STANDS_OUT = 4.0  # times the median
_TRIED_SAMPLES = 1 << 18
_LIKELY_P = range(1, 10)
_ROUND_RATE = 0.25  # symbols over all the samples; a rate so near a round one is taken for that


def fitting_options(fmt: Format, samples: np.ndarray, step: float) -> str | None:
    """Options under which samples (antennas, n) hold frames. step: the file's samples for each."""
    if symbols := _symbols_between_beacons(fmt, samples):
        is_other = symbols != fmt.symbols
        return f"--p {symbols.bit_length() - 1 - fmt.d}" if is_other else _crc_options(fmt)
    for other, rate in _likely_symbols(fmt, samples):
        taken = samples[:, :_TRIED_SAMPLES]
        if rate != other.sample_rate:
            resampler = Resampler(len(samples), Fraction(rate) / Fraction(other.sample_rate))
            taken = resampler.push(taken)
        if fitting := _fitting_frames(other, taken):
            names = [n for n in ("m", "p", "d", "crc") if getattr(fitting, n) != getattr(fmt, n)]
            names += ["cp"] * (fitting.cp != (Format(fitting.m) if "m" in names else fmt).cp)
            options = [f"--{name} {getattr(fitting, name)}" for name in names]
            options += ["--copies 2"] * (fmt.copies == 1)
            options += [f"--rate {rate * step:.10g}"] * (rate != fmt.sample_rate)
            return " ".join(options) or None
    return None


def _crc_options(fmt: Format) -> str | None:
    return "another --crc or --d" if fmt.crc or fmt.d else None


def _symbols_between_beacons(fmt: Format, samples: np.ndarray) -> int | None:
    if not (first := find_beacon(fmt, samples)):
        return None
    if not (second := find_beacon(fmt, samples[:, round(first.start) + beacon_samples(fmt) :])):
        return None
    symbols = round(second.start / fmt.symbol_samples)
    is_whole = abs(second.start / fmt.symbol_samples - symbols) < 0.05
    return symbols if is_whole and symbols.bit_count() == 1 and symbols >= fmt.sub_blocks else None


def _likely_symbols(fmt: Format, samples: np.ndarray) -> Iterator[tuple[Format, float]]:
    """Formats with no checks, each with the rate that the samples would then have."""
    yield (
        Format(fmt.m, 1, cp=fmt.cp, spacing=fmt.spacing, oversample=fmt.oversample),
        fmt.sample_rate,
    )
    if not (lengths := _body_and_period(samples)):
        return
    body, period = lengths
    doubt = _ROUND_RATE * period / min(samples.shape[1], _TRIED_SAMPLES)
    for m in sorted(range(4, 11), key=lambda m: (m != fmt.m, -m)):
        size = 1 << m
        cp = round(size * (period / body - 1))
        if 0.99 <= body / size <= 16 and abs(period / (size + cp) * size - body) < 0.5:
            rate = _rounded(period / (size + cp) * size * fmt.spacing, doubt)
            oversample = 1 if body / size < 1.25 else 2
            yield Format(m, 1, cp=min(cp, size), spacing=fmt.spacing, oversample=oversample), rate


def _body_and_period(samples: np.ndarray) -> tuple[float, float] | None:
    """In samples: how far a prefix lies from its twin, and how often there is one."""
    import scipy.fft

    samples = samples[:, :_TRIED_SAMPLES] - samples.mean(axis=1, keepdims=True)
    spectrum = np.square(np.abs(scipy.fft.fft(samples, 2 * samples.shape[1])), dtype=float)
    likeness = np.abs(scipy.fft.ifft(spectrum.sum(axis=0))[: min(_LAGS[1], samples.shape[1] // 8)])
    if len(likeness) <= _LAGS[0] + 2:
        return None
    lag = _LAGS[0] + int(np.argmax(likeness[_LAGS[0] : -1]))
    below, peak, above = likeness[lag - 1 : lag + 2]
    body = lag + np.clip((above - below) / (4 * peak - 2 * above - 2 * below + 1e-300), -0.5, 0.5)
    size = 16 << math.ceil(math.log2(samples.shape[1]))
    rhythm = np.abs(scipy.fft.fft(weighted_products(samples, lag, lag).astype(np.complex64), size))
    first = int(size / (2 * body))
    band = rhythm[first : int(size / (1.02 * body))]
    if band.max() <= _STANDS_OUT * np.median(band):
        return None
    return float(body), size / (first + int(band.argmax()))


def _rounded(rate: float, doubt: float) -> float:
    near = (float(f"{rate:.{figures}g}") for figures in range(2, 7))
    return next(value for value in near if abs(value / rate - 1) < doubt)


def _fitting_frames(symbol: Format, samples: np.ndarray) -> Format | None:
    """The format with these symbols whose slots best suit the chirps."""
    if samples.shape[1] < 8 * symbol.symbol_samples:
        return None
    if not (tuning := find_tuning(symbol, samples, Freedom(), False)):
        return None
    best, best_weight = None, 0.0
    for p in _LIKELY_P:
        fmt = replace(symbol, p=p)
        with suppress(InputError):
            taken = samples[:, : max(3 * fmt.frame_samples, 1024 * fmt.symbol_samples)]
            weight = place_frames(fmt, taken, Probe(fmt), tuning).weight
            if weight > best_weight:
                best, best_weight = fmt, weight
    return best
