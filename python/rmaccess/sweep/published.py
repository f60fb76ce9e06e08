"""Others' results on the yardstick: numbers of devices, and the Eb/N0 in dB that each needs.

They were read from the 50-antenna plot in the FASURA authors' poster for SPAWC 2023
(github.com/EngProjects/mMTC). Eb/N0 is per antenna.
The setting is 100 bits in 3,200 channel uses, and missed plus false
messages of 5 %, or 10 % for the tensor-based scheme.
"""

from __future__ import annotations

ANTENNAS = 50
CREDIT = "Published curves: from the FASURA authors' SPAWC 2023 poster; 100 bits in 3,200 uses."
_LOADS = (100, 200, 300, 400, 500, 600, 700, 800)
CURVES = {
    "Fengler pilot-based": (_LOADS, (-11.97, -11.15, -10.26, -9.12, -7.85, -6.07, -3.28, 1.29)),
    "Ahmadi-Duman orthogonal pilots 2022": (
        _LOADS,
        (-11.35, -11.05, -10.8, -10.25, -9.8, -8.9, -7.85, -6.0),
    ),
    "FASURA without NOPICE": (_LOADS, (-12.0, -11.65, -11.25, -10.8, -10.35, -9.65, -8.85, -7.7)),
    "FASURA": (_LOADS, (-12.3, -12.0, -11.65, -11.3, -10.9, -10.2, -9.5, -8.5)),
    "Tensor-based (10 %)": ((100, 200, 300, 500, 650), (-7.0, -7.0, -6.5, -6.0, -6.0)),
}
