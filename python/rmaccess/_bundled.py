"""Makes the packages that the CMake install bundles importable. Other installs have none."""

import os
import sys

_FOLDER = os.path.join(os.path.dirname(__file__), "_packages")
if os.path.isdir(_FOLDER) and _FOLDER not in sys.path:
    sys.path.insert(0, _FOLDER)
