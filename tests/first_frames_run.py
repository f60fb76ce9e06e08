"""Prints the slow set-up that is left until a flowgraph runs. Needs a fresh process."""

import json
import sys

import numpy as np
from gnuradio import blocks, gr, rmaccess

from rmaccess import Format
from rmaccess.compiled import cache
from rmaccess.decoders.engine.core.profiles import new_profiles


def set_up():
    libraries = {name for name in sys.modules if name.startswith(("scipy", "numba"))}
    kernels = {step.__name__ for step, _ in cache._loaded}
    return libraries | kernels | {f"{new_profiles.cache_info().currsize} sets of profiles"}


def run(*chain):
    top_block = gr.top_block()
    top_block.connect(*chain)
    before = set_up()
    top_block.run()
    return sorted(set_up() - before)


fmt, timing = Format(oversample=2), sys.argv[1]
sending = {"timing": "beacon" if timing == "beacon" else "count", "per_frame": 2, "frames": 20}
sink, records = blocks.vector_sink_c(), []
late = run(rmaccess.transmitter(fmt, payloads=range(1000, 1040), radio=True, **sending), sink)
noise = np.random.default_rng(0).normal(0, 1e-3, 2 * len(sink.data())).view(complex)
receiver = rmaccess.receiver(fmt, timing=timing, endpoint="", on_records=records.extend)
late += run(blocks.vector_source_c(sink.data() + noise), receiver)
print(json.dumps({"late": late, "records": len(records)}))
