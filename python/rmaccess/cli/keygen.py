"""`keygen`: a CURVE key pair for a publisher or a subscriber."""

from __future__ import annotations

import argparse
import os

import zmq.auth

from ..support.files import check_absent
from . import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help="writes NAME.key to hand out, and NAME.key_secret to keep")
    parser.add_argument("--force", action="store_true", help="overwrite them")


def run(arguments: argparse.Namespace) -> None:
    public, secret = f"{arguments.name}.key", f"{arguments.name}.key_secret"
    check_absent([public, secret], arguments.force)
    # Made private before the key goes in.
    os.close(os.open(secret, os.O_WRONLY | os.O_CREAT, 0o600))
    os.chmod(secret, 0o600)
    zmq.auth.create_certificates(*os.path.split(os.path.abspath(arguments.name)))
    log.info("wrote %s and %s", public, secret)
