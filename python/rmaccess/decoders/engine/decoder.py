"""The `fast` and `deep` decoders: set-up around the compiled engine."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...checks import real_number
from ...chirp import Chirps
from ...format import Format
from ..base import Decoder, Detections
from . import compiler
from .conditioning import antenna_weights, find_tones, survey
from .efforts import Effort
from .frame import Readings, decode_sub_block
from .stitching import stitch
from .workspace import Workspace

_COMPILING = threading.Lock()


class EngineDecoder(Decoder):
    """The engine at one level of effort.

    stages: replacements by name, for research: `stitch`, or any kernel, such as `list_search`,
        `fit_delay`, `cancel` or `confidence`. Replaced kernels are compiled at each start.
    """

    def __init__(
        self,
        fmt: Format,
        effort: Effort,
        threshold: float | None = None,
        min_confidence: float | None = None,
        stages: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        super().__init__(fmt, threshold)
        if min_confidence is not None:
            real_number("min_confidence", min_confidence, 0)
        self._min_confidence = min_confidence
        self._effort = effort
        kernels = dict(stages or {})
        self._stitch = kernels.pop("stitch", stitch)
        self._entry = compiler.cached_entry(decode_sub_block)
        if kernels:
            replaced = compiler.with_replacements(decode_sub_block, kernels)
            self._entry = compiler.callable_from_python(replaced)
        self._threads = threading.local()
        self._prepared = False

    def prepare(self) -> None:
        with _COMPILING:
            if not self._prepared:
                space = Workspace(Format(m=3, p=1), self._effort, 1)
                symbols, weights = np.zeros((2, 1, 8), np.complex64), np.ones(1, np.float32)
                self._decode, self._survey = compiler.compile_now(
                    (self._entry, (symbols, weights, *space.arguments, space.levels[0])),
                    (compiler.cached_entry(survey), (symbols, space.powers, space.spectrum)),
                )
                self._prepared = True

    def workspace(self, antennas: int) -> Workspace:
        """The calling thread's working memory."""
        space = getattr(self._threads, "space", None)
        if space is None or space.antennas != antennas:
            self.prepare()
            space = self._threads.space = Workspace(self.fmt, self._effort, antennas)
        return space

    def detect(self, symbols: np.ndarray, effort: float) -> Detections:
        fmt, space = self.fmt, self.workspace(len(symbols))
        symbols = np.ascontiguousarray(symbols.transpose(1, 0, 2))
        weights = antenna_weights(space.powers, self._survey(symbols, space.powers, space.spectrum))
        space.start_frame(find_tones(fmt, symbols, space.powers, space.spectrum), effort)
        blocks = []
        for block, levels in enumerate(space.levels):
            part = symbols[block * fmt.slots : (block + 1) * fmt.slots]
            count = self._decode(part, weights, *space.arguments, levels)
            blocks.append(Readings(*[column[:count].copy() for column in space.readings]))
        levels = np.sort(space.levels, axis=None)
        noise_power = float(levels[len(levels) // 4]) / float(weights.max()) ** 2
        paths, confidence = self._join(blocks)
        gate = self._min_confidence
        passed = confidence >= (default_gate(space.antennas) if gate is None else gate)
        paths, first, rows = paths[passed], blocks[0], paths[passed, 0]
        parts = [Chirps(*block[:3]).take(paths[:, [j]]) for j, block in enumerate(blocks)]
        chirps = Chirps(*(np.concatenate(column, axis=1) for column in zip(*parts, strict=True)))
        confidence = confidence[passed]
        cfo_hz = first.cfo[rows] * fmt.spacing
        return Detections(chirps, first.h[rows], first.delta[rows], cfo_hz, confidence, noise_power)

    def _join(self, blocks: list[Readings]) -> tuple[np.ndarray, np.ndarray]:
        """Each message's row in each sub-block, and its confidence."""
        if len(blocks) == 1:
            return np.arange(len(blocks[0].slot))[:, None], blocks[0].confidence
        paths, confidence = self._stitch(self.fmt, blocks)
        for index, block in enumerate(blocks):
            # Another reading of this chirp would also have to pass the checks that cover it.
            checks = sum(self.fmt.parity[index:]) * math.log(2)
            confidence = np.minimum(confidence, block.confidence[paths[:, index]] + checks)
        return paths, confidence


def default_gate(antennas: int) -> float:
    """More antennas lift in-cell devices well clear of the gate, so it can be stricter for free."""
    return 2.75 + 0.8 * math.log2(antennas)
