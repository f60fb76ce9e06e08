"""The paper's Algorithm 1 with its tree decoder: the reference and the baseline."""

from __future__ import annotations

import math

import numpy as np

from ...channel.populations import MAX_DEVICES, Field
from ...support.checks import real_number, whole_number
from ...waveform.chirp import Chirps, chirps_to_words, slot_translate
from ...waveform.format import Format
from ...waveform.messages import mean_power
from ...waveform.tree_code import check_matrix, syndrome
from ..base import Decoder, Detections
from .findpb import Estimate, find_pb, strongest_chirp

_MAX_TREE_PATHS = 4096  # too few parity bits would otherwise grow the tree without limit


class PaperDecoder(Decoder):
    """Algorithms 1 and 2 as printed.

    Its stopping rule needs the noise power and the number of devices in the paper's field; it
    estimates from each frame whichever it is not told.
    """

    def __init__(
        self,
        fmt: Format,
        threshold: float | None = None,
        noise_power: float | None = None,
        devices: int | None = None,
    ) -> None:
        super().__init__(fmt, threshold)
        if noise_power is not None:
            real_number("noise_power", noise_power, above=0)
        if devices is not None:
            whole_number("devices", devices, 0, MAX_DEVICES)
        self._noise_power, self._devices = noise_power, devices

    def detect(self, symbols: np.ndarray, effort: float) -> Detections:
        fmt, antennas = self.fmt, len(symbols)
        slots = symbols.transpose(1, 0, 2).astype(complex)
        noise_power = self._noise_power or estimate_noise_power(fmt, slots)
        scale = math.sqrt(noise_power) or 1.0
        slots /= scale
        devices = estimate_devices(fmt, slots) if self._devices is None else self._devices
        epsilon, k_max = stopping_rule(fmt, antennas, max(devices, 1))
        found = [
            decode_sub_block(fmt, block, epsilon, math.ceil(k_max * effort))
            for block in np.split(slots, fmt.sub_blocks)
        ]
        if fmt.d:
            # findPb's many weak false chirps would swamp the parity, so only the cell's are joined.
            edge = 1.0 if self.threshold is None else self.threshold / scale**2
            found = [[pair for pair in block if mean_power(pair[1].h) > edge] for block in found]
        chirps = [_as_chirps(fmt, block) for block in found]
        paths = tree_decode(fmt, [chirps_to_words(fmt, block) for block in chirps])
        chosen = [block.take(rows[:, None]) for block, rows in zip(chirps, paths.T, strict=True)]
        first = [found[0][row][1] for row in paths[:, 0]]
        return Detections(
            Chirps.join(chosen, axis=1),
            scale * np.array([estimate.h for estimate in first], complex).reshape(-1, antennas),
            np.array([estimate.delta for estimate in first]),
            np.full(len(first), np.nan),
            np.full(len(first), np.nan),
            noise_power,
        )


def decode_sub_block(
    fmt: Format, slots: np.ndarray, epsilon: float, k_max: int
) -> list[tuple[int, Estimate]]:
    """(slots, antennas, N) -> each chirp's primary slot and its estimate, with check bit 0."""
    found: dict[tuple[int, bytes, bytes], tuple[int, Estimate]] = {}
    passed_on = [0] * len(slots)  # chirps cancelled in a slot from earlier ones count towards k_max
    for slot, Y in enumerate(slots):
        for estimate in find_pb(Y, fmt.synchronous, epsilon, k_max - passed_on[slot]):
            primary, twin, other = slot, estimate, slot
            if fmt.copies == 2:
                other = slot ^ int(slot_translate(fmt, estimate.P))
                twin = estimate._replace(P=estimate.P.copy())
                twin.P[0, 0] ^= 1
                if estimate.P[0, 0]:
                    primary, estimate = other, twin
            key = (primary, estimate.P.tobytes(), estimate.b.tobytes())
            if key not in found:
                found[key] = (primary, estimate)
                if other > slot:
                    slots[other] -= twin.signal()
                    passed_on[other] += 1
    return list(found.values())


def tree_decode(fmt: Format, words: list[np.ndarray]) -> np.ndarray:
    """Each sub-block's words (n, J) -> (messages, sub_blocks) indices of those that match.

    A first sub-block gives a message only if exactly one path from it meets every parity check.
    """
    messages = []
    checks = [check_matrix(fmt, block) for block in range(fmt.sub_blocks)]
    own = [
        syndrome(words[block], checks[block][:, block * fmt.sub_block_bits :])
        for block in range(fmt.sub_blocks)
    ]
    for root, word in enumerate(words[0]):
        paths, bits = np.array([[root]]), word[None]
        for block in range(1, fmt.sub_blocks):
            matches = (syndrome(bits, checks[block])[:, None] == own[block]).all(axis=2)
            parent, child = (rows[:_MAX_TREE_PATHS] for rows in np.nonzero(matches))
            paths = np.column_stack([paths[parent], child])
            bits = np.hstack([bits[parent], words[block][child]])
        if len(paths) == 1:
            messages.append(paths[0])
    return np.array(messages, int).reshape(-1, fmt.sub_blocks)


def stopping_rule(fmt: Format, antennas: int, devices: int) -> tuple[float, int]:
    """The paper's epsilon and K_max, for noise of unit power."""
    field = Field(devices)
    energy = field.out_of_cell_power(antennas) + antennas * fmt.subcarriers
    epsilon = math.sqrt(22 * devices ** (-1 / 3) * antennas**-0.25 * energy)
    k_max = math.ceil(6 * field.mean_in_cell(antennas) / fmt.slots * antennas**0.25)
    return epsilon - fmt.d + 3 * (fmt.m - fmt.p), min(k_max, fmt.subcarriers)


def estimate_noise_power(fmt: Format, slots: np.ndarray) -> float:
    """What is left in the quieter slots once the chirps that stand out are cancelled."""
    # On noise alone a greedy reading takes away a little less than this share of the energy.
    chance = (2 + 2 * fmt.m / slots.shape[1]) / fmt.subcarriers
    levels = []
    for Y in slots[:: max(1, len(slots) // 32)]:
        for _ in range(32):
            remainder = Y - strongest_chirp(Y, fmt.synchronous).signal()
            if np.linalg.norm(remainder) ** 2 >= (1 - min(chance, 0.5)) * np.linalg.norm(Y) ** 2:
                break
            Y = remainder
        levels.append(np.mean(np.abs(Y) ** 2))
    # Without noise, the rounding of single-precision samples is the floor.
    return float(max(np.quantile(levels, 0.1), 1e-10 * np.mean(np.abs(slots) ** 2)))


def estimate_devices(fmt: Format, slots: np.ndarray) -> int:
    """The size of the paper's field that would give these slots' median power (noise power 1)."""
    # With n in-cell devices a slot, its power is Levy distributed with median 3.45 n**2.
    excess = max(float(np.median(np.mean(np.abs(slots) ** 2, axis=(1, 2)))) - 1, 0)
    in_cell = math.sqrt(excess / 3.45) * fmt.slots / fmt.copies
    devices = in_cell / Field(1).mean_in_cell(slots.shape[1])
    return int(np.clip(devices, 1000, 8000))  # the range that the paper tuned its rule on


def _as_chirps(fmt: Format, found: list[tuple[int, Estimate]]) -> Chirps:
    return Chirps(
        np.array([slot for slot, _ in found], int),
        np.array([estimate.P for _, estimate in found], np.uint8).reshape(-1, fmt.m, fmt.m),
        np.array([estimate.b for _, estimate in found], np.uint8).reshape(-1, fmt.m),
    )
