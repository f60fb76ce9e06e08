"""The release's number."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def code_version() -> str:
    """The number, and a digest of the code that a simulation's counts depend on."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in "waveform", "channel", "decoders":
        for path in sorted((root / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:8]}"
