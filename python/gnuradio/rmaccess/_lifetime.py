"""Making a Python block live as long as its flowgraph.

GNU Radio holds no reference to one, and crashes if it is collected. Connecting a block always asks
for its `to_basic_block`, which is the only moment at which the block can see the flowgraph.
"""

from __future__ import annotations

import sys
from typing import Any

from gnuradio import gr

_DEPTH = 3  # calls between GNU Radio's `connect` and the block


def tie_to_caller(block: Any) -> None:
    """If a flowgraph is connecting `block`, have it hold on to the block."""
    frame: Any = sys._getframe(2)
    for _ in range(_DEPTH):
        if frame is None or not frame.f_globals.get("__name__", "").startswith("gnuradio.gr."):
            return
        if isinstance(owner := frame.f_locals.get("self"), gr.hier_block2):
            if owner is not block:
                _held_by(owner)[id(block)] = block
            return
        frame = frame.f_back


def _held_by(owner: Any) -> dict[int, Any]:
    if "_rmaccess_held" not in vars(owner) and not isinstance(owner, gr.top_block):
        # A hierarchical block must now outlive its own variable too.
        def to_basic_block() -> Any:
            tie_to_caller(owner)
            return owner._impl.to_basic_block()

        owner.to_basic_block = to_basic_block
    return vars(owner).setdefault("_rmaccess_held", {})
