"""The shipped commands and examples, through the real gr-uhd blocks and a virtual radio."""

import os
import re
import shutil
import signal
import struct
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
import sigmf
from gnuradio.rmaccess.usrp_setup import named_second
from helpers import COMMAND, ROOT, command, messages_of, records_of, running

from rmaccess.publishing.subscriber import Subscriber

CAN_ISOLATE = (
    shutil.which("unshare")
    and subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode == 0
)
# A quarter of the rate, so that three radios in real time leave a busy machine some slack.
NARROW = ["--spacing", 3750]
OFFLINE = ["unshare", "-n"] if CAN_ISOLATE else []


@pytest.fixture(scope="session")
def plugin(tmp_path_factory):
    if not (shutil.which("g++") and os.path.exists("/usr/include/SoapySDR/Device.hpp")):
        pytest.skip("needs g++, libsoapysdr-dev and uhd-soapysdr")
    folder = tmp_path_factory.mktemp("soapy")
    source = ROOT / "tests" / "virtual_radio" / "virtual_radio.cpp"
    build = [
        "g++",
        "-O2",
        "-std=c++17",
        "-shared",
        "-fPIC",
        "-o",
        folder / "libvirtual.so",
        source,
        "-lSoapySDR",
    ]
    subprocess.run(build, check=True, timeout=120)
    return folder


@pytest.fixture
def radio(plugin, here, monkeypatch):
    """Makes the options for one more radio on this test's air."""
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(plugin))
    (here / "air").write_bytes(struct.pack("<qq", int(time.time()) * 10**9, 0))
    yield lambda extra="": [
        "--freq",
        "915e6",
        "--args",
        f"type=soapy,driver=virtual,air={here}/air,{extra}".rstrip(","),
    ]
    (here / "air").unlink()


@contextmanager
def transmitting(*options):
    with running("tx", *options, program=[*OFFLINE, *COMMAND]) as process:
        assert any(b"message(s) a frame" in line for line in process.stderr)
        yield process
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130


def receiving(*options):
    return running("rx", "--zmq", "", "--duration", 100, *options, program=[*OFFLINE, *COMMAND])


def next_record(process):
    line = process.stdout.readline()
    assert line, process.stderr.read().decode()
    return records_of(line)[0]


def receive(*options, frames):
    """Until records have come from that many frames, however long a busy machine takes."""
    with receiving(*options) as process:
        records, heard = [], set()
        while len(heard) < frames:
            records.append(next_record(process))
            heard.add(records[-1]["frame"])
        process.send_signal(signal.SIGINT)
        records += records_of(process.stdout.read())
        log = process.stderr.read().decode()
        assert process.wait(30) == 130 and "Traceback" not in log, log
    return above_the_noise(records), log


def above_the_noise(records):
    """The radios' noise is not seeded, and passes for a faint device once in 1,000 frames."""
    strong = [record for record in records if record["snr_db"] > 0]
    assert len(records) - len(strong) <= 1 + len(records) / 200
    return strong


def counters(records):
    """Of `tx`'s payloads: the ids, and each message's counter less its frame number."""
    values = [(r["frame"], int(r["payload"], 16)) for r in records]
    return {value >> 15 for _, value in values}, {value % 2**15 - frame for frame, value in values}


def test_one_radio_sends_the_beacon_and_another_receives_through_an_overflow(radio):
    with transmitting(*radio("cfo=9150")):
        options = ["--antennas", 2, "--record", "rec"]
        records, log = receive(*radio("cfo=-9150,overflow=1"), *options, frames=300)
    ids, lags = counters(records)
    assert len(records) > 1100 and ids == {0, 1, 2, 3} and len(lags) == 1
    assert "overflows 1" in log and "locked (+183" in log
    h = np.array([r["h"] for r in records]) @ [1, 1j]
    assert np.median(np.abs(h[:, 1] / h[:, 0] - 0.5 * np.exp(1j))) < 0.02
    recording = sigmf.sigmffile.fromfile("rec")
    recording.validate()
    first, second = recording.get_captures()
    assert (
        second["core:global_index"] - first["core:global_index"] - second["core:sample_start"]
        == 7001
    )
    assert messages_of(records_of(command("decode", "rec").stdout)) >= messages_of(records)


def test_radios_on_a_shared_clock_meet_on_its_grid(radio):
    shared = [
        "--timing",
        "clock",
        "--clock-source",
        "external",
        "--time-source",
        "external",
        *NARROW,
    ]
    with (
        transmitting(*radio("clock=5"), *shared, "--devices", 1, "--lead", 0.3),
        transmitting(
            *radio("clock=900"),
            *shared,
            "--devices",
            1,
            "--first-id",
            7,
            "--offset",
            6,
            "--lead",
            0.3,
        ),
    ):
        records, _ = receive(
            *radio("clock=77,overflow=1"), *shared, "--channels", "0,1,3", frames=80
        )
    assert counters(records)[0] == {0, 7} and len(records) > 50 and len(records[0]["h"]) == 3
    for record in records:
        late = 6 * (int(record["payload"], 16) >> 15 == 7)
        assert record["delay_s"] * 480e3 == pytest.approx(late, abs=0.1)
        assert record["time"] == pytest.approx(time.time(), abs=60)


def test_a_device_follows_another_radios_beacon_in_time_and_frequency(radio):
    with (
        transmitting(*radio(), "--devices", 0, *NARROW),
        transmitting(
            *radio("cfo=4000"), *NARROW, "--timing", "follow", "--payload", "2a", "--lead", 0.3
        ),
    ):
        records, _ = receive(*radio("cfo=-3000"), *NARROW, frames=40)
    assert len(records) > 30 and {r["payload"] for r in records} == {"0000002a"}
    assert np.median([abs(r["cfo_hz"]) for r in records]) < 100
    assert np.median([abs(r["delay_s"]) for r in records]) < 0.5e-6


@pytest.mark.parametrize(
    ("product", "said"),
    [
        ("B210", "receiving on 2"),
        ("X310", "184.32 MHz"),
        ("N310", "122.88 MHz"),
        ("N210", "resampling"),
    ],
)
def test_each_model_works_at_its_own_master_clock(radio, product, said):
    options = [*radio(f"product={product}"), "--time-source", "internal"]
    with transmitting(*options):
        records, log = receive(*options, "--antennas", 2, frames=100)
    ids, lags = counters(records)
    assert len(records) > 380 and ids == {0, 1, 2, 3} and len(lags) == 1
    assert said in log and ("resampling" in log) == (product == "N210")


@pytest.mark.parametrize(("sending", "timing"), [("beacon", "beacon"), ("count", "auto")])
def test_cheap_radios_work_through_gr_soapy(radio, sending, timing):
    def cheap(flaws):
        options = radio(f"rate=500e3,{flaws}")
        return [*options[:3], options[3].removeprefix("type=soapy,"), "--radio", "soapy", *NARROW]

    with transmitting(*cheap("cfo=3000"), "--timing", sending):
        flaws = "cfo=-2000,ppm=30,bits=8,filter=1,drop=1"
        records, log = receive(*cheap(flaws), "--timing", timing, frames=130)
    ids, lags = counters(records)
    assert len(records) > 480 and ids == {0, 1, 2, 3} and len(lags) == 1
    assert "resampling" in log and re.search(r"locked \(\+(49|50)\d\d Hz", log.splitlines()[-1])
    assert "USRP" in command("rx", *cheap(""), "--timing", "clock", status=2).stderr


def test_a_radio_that_gives_nothing_or_cannot_start_ends_the_command(radio):
    options = ["rx", "--zmq", ""]
    mute = command(*options, *radio("mute=1"), "--duration", 1, prefix=OFFLINE, status=2)
    assert "no samples" in mute.stderr
    with running(*options, *radio("broken=1"), program=[*OFFLINE, *COMMAND]) as process:
        assert any(b"the link is down" in line for line in process.stderr)
        process.terminate()
        assert process.wait(20) == 143 and b"did not start" in process.stderr.read()


def test_a_pulse_in_mid_second_is_refused_with_advice_that_works(radio):
    options = [*radio("pps_phase=0.5"), "--timing", "clock", "--time-source", "external", *NARROW]
    advice = command("tx", *options, prefix=OFFLINE, status=2).stderr.split()[-2:]
    with transmitting(*options, *advice, "--lead", 0.3):
        assert counters(receive(*options, *advice, frames=20)[0])[0] == {0, 1, 2, 3}


def test_rx_ends_after_its_duration(radio):
    result = command("rx", "--zmq", "", *radio(), *NARROW, "--duration", 2, prefix=OFFLINE)
    assert not result.stdout and "NO LOCK" in result.stderr


def test_hosts_that_nearly_agree_never_name_a_pulse_differently():
    def second(host_time):
        with suppress(ValueError):
            return named_second(host_time, 0.0)

    for pulse in np.arange(100, 101, 0.01):
        assert len({second(pulse), second(pulse + 0.29)} - {None}) <= 1
    assert second(99.9) == second(100.2) == 100


def test_a_missing_radio_or_pps_is_named(radio):
    missing = command(
        "rx", "--freq", 915e6, "--args", "type=soapy,driver=virtual", prefix=OFFLINE, status=2
    )
    assert "No devices found" in missing.stderr
    assert (
        "no PPS"
        in command(
            "tx", *radio("pps=0"), "--time-source", "external", prefix=OFFLINE, status=2
        ).stderr
    )
    assert b"driver=virtual" in command("doctor", "--radios", radio()[3], prefix=OFFLINE).stdout


@pytest.mark.parametrize("model", ["product=B210", "product=N210"])
def test_the_grc_examples_talk_to_each_other(radio, here, model):
    examples = [ROOT / "examples" / f"usrp_{name}.grc" for name in ("device", "access_point")]
    subprocess.run(["grcc", "-o", here, *examples], check=True, timeout=120, capture_output=True)
    python, endpoint = [*OFFLINE, sys.executable], f"ipc://{here}/s"
    unset = subprocess.run(
        [*python, "usrp_device.py", "--device", radio()[3]], capture_output=True, timeout=60
    )
    assert unset.returncode and b"give --freq" in unset.stderr
    quiet = {"program": python, "stdout": subprocess.DEVNULL}
    with (
        running(
            "usrp_device.py", "--freq", "915e6", "--device", radio(f"cfo=2000,{model}")[3], **quiet
        ),
        running(
            "usrp_access_point.py", "--device", radio(model)[3], "--endpoint", endpoint, **quiet
        ),
        closing(Subscriber(endpoint, (b"record",))) as subscriber,
    ):
        records = records_of(b"\n".join(subscriber.receive(60)[1] for _ in range(20)))
    assert {(r["payload"], len(r["h"])) for r in above_the_noise(records)} == {("0000002a", 2)}


@pytest.mark.parametrize("source", ["text", "stdin"])
def test_text_goes_from_tx_to_rx(radio, source):
    shared, lines = ["--bytes", 6, *NARROW], [b"hello", b"", b"far too long", b"\xff\x00"]
    sent = (
        ["--stdin"] if source == "stdin" else ["--text", "hello", "--text", "you", "--frames", 60]
    )
    with receiving(*radio(), *shared) as rx:
        assert any(b"frames 0" in line for line in rx.stderr)
        options = {"program": [*OFFLINE, *COMMAND], "stdin": subprocess.PIPE}
        with running("tx", *radio(), *shared, *sent, **options) as tx:
            assert any(b", locked" in line for line in rx.stderr)
            for line in lines if source == "stdin" else ():
                tx.stdin.write(line + b"\n")
                tx.stdin.flush()
                if len(line) <= 6:  # before the next line is written
                    assert next_record(rx)["data"] == line.hex()
            log = tx.communicate(timeout=60)[1].decode()
        if source == "stdin":
            assert tx.returncode == 2 and "line 3 is not sent" in log and "sent 3 messages" in log
        else:
            assert {next_record(rx)["text"] for _ in range(9)} == {"hello", "you"}
