"""Noticing a format that differs only in what the bits mean.

The chirps then fit perfectly, and every payload is false. It shows in the first records together.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..waveform.chirp import chirps_to_words
from ..waveform.crc import CRC_WIDTHS
from ..waveform.encoder import encode, read_payloads
from ..waveform.format import Format
from ..waveform.messages import Messages
from ..waveform.ofdm import wrap
from ..waveform.tree_code import check_matrix, syndrome

_FEW, _ENOUGH = 8, 60  # records
_FRAMES = 33  # with records; two of the longest format's frames
_STRONGEST = 12  # of each frame; among more, parity would match by chance
_MOST = 0.7  # share that must agree; chance gives a few percent
_WHOLE_QUARTERS = 0.02  # radians by which a delay may miss a whole quarter turn


class FormatWatch:
    def __init__(self, fmt: Format) -> None:
        self._fmt = fmt
        self._frames: dict[int, Messages] = {}
        self.is_done = fmt.d > 0  # parity refuses what is not of its format

    def add(self, number: int, messages: Messages) -> str | None:
        """Once there are enough records: the option that they seem to need, if any."""
        self._frames[number] = messages.take(np.arange(min(len(messages), _STRONGEST)))
        has_enough = sum(map(len, self._frames.values())) >= _ENOUGH and len(self._frames) > _FRAMES
        return self.finish() if has_enough else None

    def finish(self) -> str | None:
        frames, self._frames, self.is_done = self._frames, {}, True
        if sum(map(len, frames.values())) < _FEW:
            return None
        return self._synchronous(frames) or self._sub_blocks(frames) or self._crc(frames)

    def _synchronous(self, frames: dict[int, Messages]) -> str | None:
        """Its two further bits look like delays of whole quarter turns."""
        delta = np.concatenate([messages.delta for messages in frames.values()])
        is_whole = np.abs(wrap(4 * delta)) < 4 * _WHOLE_QUARTERS
        is_varied = len(set(np.round(delta[is_whole] / (np.pi / 2)) % 4)) > 2
        return "--synchronous" if is_varied and is_whole.mean() > _MOST else None

    def _sub_blocks(self, frames: dict[int, Messages]) -> str | None:
        """Each of its sub-blocks looks like a frame, and the second has the first's parity."""
        words = {k: chirps_to_words(self._fmt, m.chirps)[:, 0] for k, m in frames.items()}
        for d in 1, 2, 3, 4:
            other = replace(self._fmt, d=d, parity=None, crc=0)  # type: ignore[arg-type]
            if other.parity[1] < 8:
                continue
            first, second = np.hsplit(check_matrix(other, 1), other.sub_blocks)[:2]
            matched, tried = np.zeros((2, other.sub_blocks))
            for k in words.keys() & {k - 1 for k in words}:
                agree = syndrome(words[k], first)[:, None] == syndrome(words[k + 1], second)
                matched[k % other.sub_blocks] += len({*map(bytes, words[k][agree.all(2).any(1)])})
                tried[k % other.sub_blocks] += len(words[k])
            if ((matched > _MOST * tried) & (matched >= 4)).any():
                return f"--d {d}"
        return None

    def _crc(self, frames: dict[int, Messages]) -> str | None:
        """Distinct payloads that all end in their own CRC."""
        payloads = list({payload for messages in frames.values() for payload in messages.payloads})
        chirps = encode(self._fmt, payloads)
        for width in reversed(CRC_WIDTHS if not self._fmt.crc and len(payloads) >= 4 else ()):
            if width < self._fmt.message_bits:
                read = read_payloads(replace(self._fmt, crc=width), chirps)
                if np.mean([payload is not None for payload in read]) > _MOST:
                    return f"--crc {width}"
        return None
