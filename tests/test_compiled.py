"""Replacing kernels, their bounds, and the cache of machine code."""

import os
import shutil
import subprocess
import sys
import time
from collections import namedtuple

import numba
import numpy as np
import pytest
from engine_parts import call
from helpers import ROOT

import rmaccess
from rmaccess.compiled import kernels, store
from rmaccess.compiled.references import Pinned
from rmaccess.decoders.engine.core import algebra
from rmaccess.decoders.engine.decoder import EngineDecoder
from rmaccess.decoders.engine.efforts import EFFORTS

PROGRAM = """
import numpy as np
from rmaccess.compiled.cache import machine_code
from rmaccess.decoders.engine.core.algebra import magnitude
print(machine_code(magnitude, 0j, notice="compiling")(3 + 4j))
"""


def test_a_stage_can_be_replaced():
    @kernels.kernel
    def doubled(value):
        return 2 * value.real

    entry = kernels.with_replacements(algebra.magnitude, {"squared": doubled})
    assert call(entry)(8 + 6j) == 4 and call(algebra.magnitude)(8 + 6j) == 10
    fmt = rmaccess.Format(d=1)
    first_only = {"stitch": lambda fmt, blocks: (np.zeros((1, 2), int), np.full(1, 99.0))}
    symbols = rmaccess.demodulate(fmt, rmaccess.transmit(fmt, [7]))[None]
    assert EngineDecoder(fmt, EFFORTS["fast"], stages=first_only).decode(symbols).confidence == [99]
    with pytest.raises(ValueError, match="no kernel called serch"):
        EngineDecoder(fmt, EFFORTS["fast"], stages={"serch": doubled})


def test_a_users_stage_has_all_of_numba_and_its_errors_come_through_our_kernels():
    table = np.array([1.0, 4.0, 9.0])

    @kernels.kernel
    def from_the_end(value):
        if value.imag:
            raise ValueError("not real")
        return table[-int(value.real)]

    entry = call(kernels.with_replacements(algebra.magnitude, {"squared": from_the_end}))
    assert entry(1 + 0j) == 3
    with pytest.raises(ValueError, match="not real"):
        entry(1j)
    assert numba.njit(lambda value: algebra.magnitude(value) + 1)(3 + 4j) == 6


def test_a_pinned_tuple_gives_kernels_its_fields():
    Inner = namedtuple("Inner", "rows scale")
    Outer = namedtuple("Outer", "count inner is_on last")

    @kernels.kernel
    def use(outer):
        outer.inner.rows[1, 2] = outer.count * outer.inner.scale * outer.is_on
        return outer.last[0], outer.inner.rows.strides[0], outer.inner.rows.size

    rows = np.zeros((2, 3), np.float32)
    assert call(use)(Pinned(Outer(-3, Inner(rows, 0.5), True, np.array([2j])))) == (2j, 12, 6)
    assert rows.tolist() == [[0, 0, 0], [0, 0, -1.5]]
    with pytest.raises(TypeError, match="C order"):
        Pinned(Inner(rows.T, 1.0))


@pytest.mark.slow
@pytest.mark.timeout(500)
def test_the_kernels_stay_in_bounds_on_any_input():
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run(
        [sys.executable, ROOT / "tests" / "bounds_run.py"],
        env=checked,
        capture_output=True,
        text=True,
        timeout=480,
    )
    assert result.returncode == 0, result.stderr


def start(packages=ROOT / "python", cache="cache", **variables):
    variables |= {"PYTHONPATH": str(packages), "NUMBA_CACHE_DIR": cache}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=os.environ | variables, **pipes)


def compiled(process, answer=5):
    out, log = process.communicate(timeout=120)
    assert process.returncode == 0 and float(out) == answer, log
    return "compiling" in log.splitlines()


def test_the_cache_is_shared_by_starts_and_installs_but_not_by_processors_or_sources(here):
    assert sorted(map(compiled, [start(), start()])) == [False, True]
    elsewhere = shutil.copytree(ROOT / "python", here / "elsewhere", copy_function=shutil.copy)
    assert not compiled(start(elsewhere))
    assert compiled(start(NUMBA_CPU_NAME="generic"))
    source = elsewhere / "rmaccess/decoders/engine/core/algebra.py"
    source.write_text(source.read_text().replace("np.sqrt(squared(value))", "squared(value)"))
    assert compiled(start(elsewhere), answer=25)


def test_a_damaged_or_unwritable_cache_costs_only_a_compile(here):
    assert compiled(start())
    (entry,) = here.glob("cache/gr-rmaccess/*.code")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [compiled(start()), compiled(start())] == [True, False]
    (here / "file").touch()
    assert "set NUMBA_CACHE_DIR" in start(cache="file").communicate(timeout=120)[1]


def test_old_entries_are_cleared_away_and_nothing_else(here):
    def make(name, days):
        path = here / name
        path.touch() if "." in name else path.mkdir()
        os.utime(path, (time.time() - days * 86400,) * 2)
        return name

    kept = {make("venv", 900), make("notes.txt", 900)}
    make("0123456789abcdef", 900)
    make(f"step-{'f' * 24}.77.part", 900)
    entries = [make(f"step-{k:024x}.code", 1 + k / 10) for k in range(store.KEPT_ENTRIES + 3)]
    with store.Store(here).entry(new := f"step-{'a' * 24}") as entry:
        entry.write(b"code")
    kept |= {*entries[: store.KEPT_ENTRIES - 1], f"{new}.code", f"{new}.lock"}
    assert {path.name for path in here.iterdir()} == kept
