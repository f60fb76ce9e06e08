"""Bad input is one line and status 2. Anything else is a bug, with its traceback and status 1."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from helpers import command, running, simulate

import rmaccess

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("antennas", [1, 2, 5])
def test_interleaved_noise_is_no_mistake(antennas):
    simulate(antennas=antennas, devices=0)[0].T.tofile("noise.cf32")
    result = command("decode", "noise.cf32", "--antennas", antennas)
    assert not result.stdout and "only noise" in result.stderr


def test_bad_input_has_our_own_kind_of_value_error():
    with pytest.raises(rmaccess.InputError, match="m must") as caught:
        rmaccess.Format(m=2)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "broken", ["rmaccess.cli.options.format_from", "rmaccess.timing.framer.demodulate_run"]
)
def test_any_other_value_error_is_a_bug_in_a_command_or_a_block(broken):
    np.save("in.npy", simulate()[0])
    module, name = broken.rsplit(".", 1)
    code = (
        f"import sys, {module}, rmaccess.cli; {module}.{name} = lambda *_: int('x'); "
        "sys.exit(rmaccess.cli.main(['decode', 'in.npy']))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert result.returncode == 1 and b"a bug" in result.stderr and b"Traceback" in result.stderr


@pytest.mark.parametrize(
    "field",
    [
        {"rmaccess:format": {"parity": True}},
        {"rmaccess:format": {"d": 1, "parity": {"a": 1, "b": 2}}},
        {"rmaccess:timing": ["count"]},
        {"rmaccess:noise_power": "much"},
        {"core:dataset": "a\0b"},
    ],
    ids=str,
)
def test_odd_metadata_is_a_mistake_and_no_bug(field):
    simulate(antennas=1)[0].tofile("rec.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": 960e3} | field
    Path("rec.sigmf-meta").write_text(json.dumps({"global": header}))
    assert len(command("decode", "rec", status=2).stderr.splitlines()) == 1


@pytest.mark.parametrize("text", [b"hello", b"[]"])
def test_listening_to_another_kind_of_publisher_is_a_mistake(text):
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        with running("listen", port, "--timeout", 20) as listener:
            while listener.poll() is None:
                publisher.send_multipart([b"record", text])
                time.sleep(0.05)
            assert listener.returncode == 2 and b"no gr-rmaccess" in listener.stderr.read()
