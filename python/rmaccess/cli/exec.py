"""`exec`: GNU Radio's own programs run under the system's Python, which cannot see a venv."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import sysconfig
from pathlib import Path

from ..support.errors import InputError

_PACKAGES = Path(__file__).resolve().parents[2]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", help="such as python or gnuradio-companion")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to it")


def run(arguments: argparse.Namespace) -> None:
    environment = dict(os.environ)
    for name, folders in search_paths().items():
        kept = environment.get(name, "").split(os.pathsep)
        environment[name] = os.pathsep.join(filter(None, dict.fromkeys([*folders, *kept])))
    program = shutil.which(arguments.program, path=environment["PATH"])
    if arguments.program == "python":
        program = sys.executable
    if program is None:
        raise InputError(f"there is no program called {arguments.program}")
    os.execve(program, [program, *arguments.arguments], environment)


def search_paths() -> dict[str, list[str]]:
    """What to put first on each search path for another process to find this install."""
    in_venv = sys.prefix != sys.base_prefix
    blocks = block_folder()
    return {
        "PATH": [os.path.dirname(sys.executable)] * in_venv,
        "PYTHONPATH": [str(_PACKAGES), *[sysconfig.get_path("purelib")] * in_venv],
        "GRC_BLOCKS_PATH": [str(blocks)] if blocks else [],
    }


def block_folder() -> Path | None:
    """Where this install's GRC definitions are: in the checkout, or under the install's prefix."""
    candidates = [_PACKAGES.parent / "grc"]
    candidates += [
        prefix / "share/gnuradio/grc/blocks" for prefix in (_PACKAGES, *_PACKAGES.parents)
    ]
    return next((at for at in candidates if (at / "rmaccess_decoder.block.yml").is_file()), None)
