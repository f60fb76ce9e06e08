"""Setting the engine's kernels up one at a time."""

from functools import cache

import numpy as np

import rmaccess
from rmaccess.compiled.kernels import callable_from_python
from rmaccess.decoders.engine.efforts import EFFORTS
from rmaccess.decoders.engine.fit import plain, refit, signature
from rmaccess.decoders.engine.workspace import Workspace

call = cache(callable_from_python)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def split(values):
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-2), np.float32)


def joined(rows):
    return rows[..., 0, :] + 1j * rows[..., 1, :]


def random_chirp(rng, m):
    """P, b, and the engine's couplings and turns for them."""
    chirps = rmaccess.encode(rmaccess.Format(m=m), [int(rng.integers(1 << 10))])
    P, b = chirps.P[0, 0].astype(int), chirps.b[0, 0].astype(int)
    couplings = (P - np.diag(np.diag(P)))[::-1, ::-1] @ (1 << np.arange(m))
    return P, b, couplings, (2 * b + np.diag(P))[::-1]


class Scene:
    """The engine's memory, with a known device 0 whose copies `chirps` lie in `slots`."""

    def __init__(self, rng, antennas, delta=0.4):
        self.memory = memory = Workspace(rmaccess.Format(), EFFORTS["fast"], antennas, 0).memory
        self.model, self.residual, self.found = memory.model, memory.residual, memory.found
        self.scratch, self.device = memory.scratch.fit, memory.found.devices[0]
        P, b, self.device["couplings"][:6], self.device["turns"][:6] = random_chirp(rng, 6)
        self.slots = [5, 5 ^ rmaccess.waveform.chirp.slot_translate(rmaccess.Format(), P)]
        self.device["slots"], self.device["delta"] = self.slots, delta
        call(signature.set_phasors)(self.device, 6)
        self.chirps = np.array(
            [plain.signature(P + np.diag([k] + [0] * 5), b, delta) for k in (0, 1)]
        )
        self.found.counts[self.slots] = self.found.used[0] = 1

    def load(self, Y):
        self.residual.rows[self.slots] = split(Y)
        self.residual.slots["energy"][self.slots] = np.sum(np.abs(Y) ** 2, axis=(1, 2))

    def cancel(self, Y):
        self.load(Y)
        call(refit.cancel_afresh)(self.model, 0, self.residual, self.found, self.scratch)

    @property
    def left(self):
        return joined(self.residual.rows[self.slots])
