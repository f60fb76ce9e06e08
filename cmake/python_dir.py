"""Prints the folder, relative to the prefix given, that this Python takes packages from."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
# Asking sysconfig instead gives local/local or site-packages on Debian, where nothing is found.
searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
inside = [folder for folder in searched if folder.parents[2] == prefix]
fallback = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
print(inside[0].relative_to(prefix) if inside else fallback)
