"""What was released keeps working."""

import importlib
import json
import pickle
import subprocess
import sys

import interface
import pytest
from helpers import ROOT

import rmaccess

STORED = ROOT / "tests" / "stored"
RELEASES = pytest.mark.parametrize(
    "released", [json.loads(path.read_text()) for path in sorted(STORED.glob("interface-*.json"))]
)


@RELEASES
def test_options_grc_parameters_and_record_fields_remain(released):
    now = interface.describe()
    for part in "options", "grc", "record fields":
        assert released[part] and set(released[part]) <= set(now[part])


@RELEASES
def test_every_call_that_worked_still_does(released):
    now = dict(interface.callables())
    for name, before in released["callables"].items():
        for key, old in before.items():
            assert old["position"] in (None, now[name][key]["position"]), (name, key)
        needed = {key for key, new in now[name].items() if new["needed"]}
        assert needed <= {key for key, old in before.items() if old["needed"]}, name


@RELEASES
def test_modules_import_under_their_old_names(released):
    for name in released["modules"]:
        importlib.import_module(name)
    from rmaccess.decoders.engine.signature import set_phasors, write_chirp  # noqa: F401
    from rmaccess.format import Format

    assert Format is rmaccess.Format
    code = "import rmaccess; print(rmaccess.ofdm.wrap(0), hasattr(rmaccess, 'nothing'))"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=60) == b"0.0 False\n"


def test_the_first_releases_pickles_open():
    fmt, channel, found, score = pickle.loads((STORED / "objects-v1.pickle").read_bytes())
    symbols, sent = channel.trial(0)
    assert fmt == rmaccess.Format(m=5, p=3) and rmaccess.score(sent, found) == score
    assert rmaccess.make_decoder(fmt).decode(symbols).payloads == found.payloads
    assert len(rmaccess.to_records(fmt, found.take([1, 0]))) == 2
    assert channel.next_frame()[1].payloads == sent.payloads


@pytest.mark.slow
def test_the_first_manuals_programs_run(here):
    result = subprocess.run(
        [sys.executable, STORED / "manual-v1.py.txt"], capture_output=True, text=True, timeout=280
    )
    assert result.returncode == 0 and result.stdout.count("lost") == 2, result.stderr
