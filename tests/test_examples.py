import re
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT

EXAMPLES = ROOT / "examples"


def run(*arguments, check=True):
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def compile_and_run(path):
    run("grcc", "-o", ".", path)
    return run(sys.executable, "simulation_headless.py", "--endpoint", "").stderr


@pytest.mark.parametrize("folder", [EXAMPLES, ROOT / "tests" / "stored"], ids=["shipped", "stored"])
def test_the_headless_flowgraph_runs(here, folder):
    assert "50 frames: lost 0." in compile_and_run(folder / "simulation_headless.grc")


def test_the_front_end_and_decoder_blocks_stand_in_for_the_receiver(here):
    graph = yaml.safe_load((EXAMPLES / "simulation_headless.grc").read_text())
    (block,) = (block for block in graph["blocks"] if block["name"] == "receiver")
    block["id"] = "rmaccess_decoder"
    graph["blocks"].append(block | {"name": "front", "id": "rmaccess_front_end"})
    for connection in graph["connections"]:
        connection[2] = connection[2].replace("receiver", "front")
    graph["connections"] += [
        ["front", "0", "receiver", "0"],
        ["front", "status", "receiver", "status"],
    ]
    (here / "split.grc").write_text(yaml.safe_dump(graph))
    assert "50 frames: lost 0." in compile_and_run("split.grc")


def test_grc_refuses_a_bad_parameter(here):
    text = (
        (EXAMPLES / "simulation_headless.grc")
        .read_text()
        .replace("devices: '4000'", "devices: '-1'")
    )
    (here / "bad.grc").write_text(text)
    result = run("grcc", "-o", ".", "bad.grc", check=False)
    assert result.returncode and "devices" in result.stdout + result.stderr


def test_the_python_flowgraph_runs():
    assert run(sys.executable, EXAMPLES / "loopback.py").stdout.count("payload 100") == 10


@pytest.mark.parametrize(
    "page", ["library.md", "architecture.md", "messages.md", "channels.md", "free-running.md"]
)
def test_the_manuals_python_runs(here, page):
    parts = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    code = "\n".join(part for part in parts if "Sionna" not in part)  # which has its own test
    (here / "page.py").write_text(code)
    assert "lost" in run(sys.executable, "page.py").stdout


def test_the_free_running_flowgraph_runs(here):
    run("grcc", "-o", ".", EXAMPLES / "free_running.grc")
    log = run(sys.executable, "free_running.py", "--endpoint", "").stderr
    assert re.search(r"50 frames: lost [01]\.\d+%, phantom 0\.00%.*\(1050 in-cell", log), log
