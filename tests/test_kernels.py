"""Each compiled step against a plain NumPy statement of it."""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from helpers import ROOT
from scipy.linalg import hadamard

import rmaccess
from rmaccess.decoders.engine import algebra, compiler, delay_fit, screen, search, signature
from rmaccess.decoders.engine.decoder import EngineDecoder
from rmaccess.decoders.engine.efforts import EFFORTS

call = cache(compiler.callable_from_python)
rng = np.random.default_rng(1)


def gaussian(*shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def split(values):
    return np.stack([values.real, values.imag], axis=-2).astype(np.float32)


def joined(rows):
    return rows[..., 0, :] + 1j * rows[..., 1, :]


def random_chirp(m):
    """P, b, and the engine's couplings and turns for them."""
    chirps = rmaccess.encode(rmaccess.Format(m=m), [int(rng.integers(1 << 10))])
    P, b = chirps.P[0, 0].astype(int), chirps.b[0, 0].astype(int)
    couplings = (P - np.diag(np.diag(P)))[::-1, ::-1] @ (1 << np.arange(m))
    return P, b, couplings, (2 * b + np.diag(P))[::-1]


@pytest.mark.parametrize("size", [8, 64, 128])
def test_the_slot_products(size):
    Y, row, vector = gaussian(5, size), gaussian(size), gaussian(5)
    slot, gains, stream = split(Y), np.empty(5, complex), split(row * 0)
    call(algebra.project)(slot, split(row), gains)
    np.testing.assert_allclose(gains, Y @ row.conj() / size, atol=1e-5)
    call(algebra.beamform)(slot, vector, stream)
    np.testing.assert_allclose(joined(stream), vector.conj() @ Y, atol=1e-5)
    energy = call(algebra.add_outer)(slot, -1.0, vector, split(row))
    np.testing.assert_allclose(joined(slot), Y - np.outer(vector, row), atol=1e-5)
    assert energy == pytest.approx(np.sum(np.abs(Y - np.outer(vector, row)) ** 2), rel=1e-5)


@pytest.mark.parametrize("length", [1, 2, 16, 32])
def test_the_walsh_hadamard_transform(length):
    values = gaussian(length, 8)
    row = split(values.ravel())
    call(search.walsh_hadamard)(row, 8 * length, 8)
    np.testing.assert_allclose(joined(row).reshape(length, 8), hadamard(length) @ values, atol=1e-4)


def test_the_selection_keeps_the_largest():
    metrics, chosen = (1 + rng.random(256)).astype(np.float32), np.zeros(16, np.int32)
    count = call(search.select_best)(metrics, 16, chosen)
    assert 12 <= count <= 16 and set(chosen[:count]) == set(np.argsort(-metrics)[:count])


@pytest.mark.parametrize(("m", "width"), [(3, 8), (6, 8), (6, 32), (10, 16)])
def test_the_search_and_the_delay_fit_read_a_delayed_chirp(m, width):
    P, b, couplings, turns = random_chirp(m)
    delayed = rmaccess.chirp_sequence(P, b) * np.exp(-2.1j * np.arange(1 << m))
    paths = search.new_paths(m, width)
    paths.streams[0] = split(delayed / 2 ** (m / 2))
    assert call(search.list_search)(paths, 1, 3, width, 1, False) == 1
    found, phasors, read = np.zeros(m, int), np.zeros(m, complex), np.zeros(m, int)
    call(search.read_path)(paths, 3, 0, found, phasors)
    np.testing.assert_array_equal(found, couplings)
    rebuilt = split(delayed * 0)
    call(signature.write_chirp)(found, phasors, 1 + 0j, rebuilt)
    np.testing.assert_allclose(joined(rebuilt), delayed, atol=1e-4)
    fits = np.zeros(4 << m, np.float32)
    delta, kept, by_next = call(delay_fit.fit_delay)(np.angle(phasors), 2, False, read, fits)
    np.testing.assert_array_equal(read, turns)
    assert (delta, kept) == pytest.approx((2.1, 1), abs=1e-4)
    assert by_next == pytest.approx(np.cos(np.pi / 8) ** 2, abs=0.03)
    distance = rmaccess.chirp.slot_translate(rmaccess.Format(m=m), P)
    assert call(screen.other_slot)(found, 5, 64) == 5 ^ distance


@pytest.mark.parametrize("oversample", [1, 2])
def test_a_frequency_shift_is_the_one_in_time(oversample):
    fmt, row = rmaccess.Format(cp=0, oversample=oversample), gaussian(64)
    t = np.arange(64 * oversample) / (64 * oversample)
    turned = rmaccess.modulate(fmt, row[None]) * np.exp(2j * np.pi * 0.13 * (t - t.mean()))
    out = split(row * 0)
    call(signature.shift_frequency)(signature.leakage_tables(64, oversample), split(row), 0.13, out)
    np.testing.assert_allclose(joined(out), rmaccess.demodulate(fmt, turned)[0], atol=1e-4)


def test_the_hot_loops_use_vector_instructions():
    test_the_slot_products(64)
    for step in algebra.project, algebra.beamform, algebra.add_outer:
        assert "<8 x float>" in next(iter(call(step).inspect_llvm().values()))


def test_a_stage_can_be_replaced():
    @compiler.kernel
    def doubled(value):
        return 2 * value.real

    entry = compiler.with_replacements(algebra.magnitude, {"squared": doubled})
    assert call(entry)(8 + 6j) == 4 and call(algebra.magnitude)(8 + 6j) == 10
    fmt = rmaccess.Format(d=1)
    first_only = {"stitch": lambda fmt, blocks: (np.zeros((1, 2), int), np.full(1, 99.0))}
    symbols = rmaccess.demodulate(fmt, rmaccess.transmit(fmt, [7]))[None]
    assert EngineDecoder(fmt, EFFORTS["fast"], stages=first_only).decode(symbols).confidence == [99]
    with pytest.raises(ValueError, match="no kernel called serch"):
        EngineDecoder(fmt, EFFORTS["fast"], stages={"serch": doubled})


@pytest.mark.slow
@pytest.mark.timeout(500)
def test_the_kernels_stay_in_bounds_on_any_input():
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}
    result = subprocess.run(
        [sys.executable, ROOT / "tests" / "bounds_run.py"],
        env=checked,
        capture_output=True,
        text=True,
        timeout=480,
    )
    assert result.returncode == 0, result.stderr
