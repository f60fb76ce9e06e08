"""The compiled short cuts outside the engine, each against the plain way."""

import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import orjson
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import rmaccess
from rmaccess import Channel, EqualSnr, Field, Format, Impairments
from rmaccess.channel import links, propagation, superposition
from rmaccess.publishing.columns import PAIRS, Column, join_columns
from rmaccess.timing.demodulation import demodulate_run

FORMATS = [Format(), Format(m=3, p=2, d=1, oversample=2), Format(m=4, copies=1, cp=0, oversample=4),
           Format(m=5, p=2, oversample=3), Format(m=9, p=1, d=2)]  # fmt: skip


@pytest.mark.parametrize("fmt", FORMATS, ids=str)
@pytest.mark.parametrize(("antennas", "order"), [(1, "C"), (2, "F"), (16, "C")])
def test_the_streams_fft(fmt, antennas, order):
    parts = np.random.default_rng(0).normal(size=(antennas, 2 * fmt.frame_samples + 6))
    samples = np.array(parts.view(complex), np.complex64, order=order)[:, 3:]
    expected = rmaccess.demodulate(fmt, samples)
    np.testing.assert_allclose(demodulate_run(fmt, samples), expected, atol=1e-5)


@given(st.lists(st.floats(width=32), min_size=4, max_size=4))
def test_numbers_are_written_so_that_they_read_back_the_same(values):
    numbers = np.array(values, np.float32)
    columns = [Column(b"[", b"7,-8"), Column(b',"', b"abcd", 2), Column(b'",', width=PAIRS)]
    lines = join_columns(columns, numbers.view(np.complex64)[:, None], b"]")
    first, second = map(orjson.loads, lines)
    assert first[:2] + second[:2] == [7, "ab", -8, "cd"]
    read = np.array(first[2] + second[2], float).ravel().astype(np.float32)
    np.testing.assert_array_equal(read, np.where(np.isfinite(numbers), numbers, np.nan))


@pytest.mark.parametrize("fmt", FORMATS, ids=str)
@pytest.mark.parametrize(("antennas", "delays"), [(1, "physical"), (2, "circle"), (16, "physical")])
def test_summing_chirps_gives_the_same_frame(fmt, antennas, delays, monkeypatch):
    flaws = Impairments(taps=[(1e-6, -3)])
    channel = Channel(fmt, EqualSnr(120), antennas, delays=delays, impairments=flaws)
    quick = channel.trial()[0]
    monkeypatch.setattr(propagation, "_MANY_PATHS", 10**9)
    np.testing.assert_allclose(quick, channel.trial()[0], atol=3e-5 * abs(quick).max())


def test_a_frame_is_the_same_in_chunks_and_its_gains_are_made_again(monkeypatch):
    flaws = Impairments(taps=[(1e-6, -3)], doppler_hz=20)
    channel = Channel(Format(m=4, p=3), Field(700), 3, impairments=flaws)
    symbols, sent = channel.trial()
    monkeypatch.setattr(links, "_CHUNK_GAINS", 1)
    monkeypatch.setattr(superposition, "_HELD_GAINS", 1)
    chunked, lazy = channel.trial()
    assert not isinstance(lazy.h, np.ndarray) and lazy.payloads == sent.payloads
    np.testing.assert_allclose(chunked, symbols, atol=1e-5 * abs(symbols).max())
    for index in slice(None), 300, [699, 2, 300], sent.in_cell, (slice(5, 400), 1):
        np.testing.assert_allclose(lazy.h[index], sent.h[index])
    np.testing.assert_allclose(
        [lazy.snr_db, np.abs(lazy.h)[:, 0]], [sent.snr_db, abs(sent.h[:, 0])]
    )


def test_many_devices_at_many_antennas_are_never_all_held():
    channel = Channel(Format(), Field(300_000), 64)
    Channel(Format(), Field(200)).trial()
    tracemalloc.start()
    try:
        sent = channel.trial()[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sent.h.shape == (300_000, 64) and peak < 300_000 * 64 * 16


@pytest.mark.slow
def test_a_processor_with_narrower_vectors_gives_the_same_payloads():
    """The generic one takes the path that ARM does."""
    program = (
        "from rmaccess import *; from rmaccess.compiled.vectors import WIDE; f = Format()\n"
        "for r in 1, 18: print(sorted(make_decoder(f).decode("
        "Channel(f, EqualSnr(110, 25 - r), r).trial()[0]).payloads))\n"
        "print(WIDE)"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    ours, narrow = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | extra, timeout=280
        )
        for extra in ({}, generic)
    )
    assert narrow.split()[-1] == b"8" and len(ours.split()) > 200
    assert len(set(ours.split()[:-1]) ^ set(narrow.split()[:-1])) <= 4


@pytest.mark.parametrize("timing", ["count", "beacon", "auto"])
def test_a_radios_first_frames_wait_for_no_set_up(timing):
    program = [sys.executable, ROOT / "tests" / "first_frames_run.py", timing]
    result = json.loads(subprocess.run(program, stdout=subprocess.PIPE, timeout=120).stdout)
    assert result["late"] == [] and result["records"] >= 36
