"""The Score block."""

from __future__ import annotations

import sys
import time
from dataclasses import asdict
from typing import Any

import pmt

from rmaccess import InputError, Score
from rmaccess.channel.metrics import score_pairs

from ._guard import GuardedBlock, guarded
from ._summaries import END_OF_FRAMES, check_port, field, has_edge, payload_pairs

_MAX_WAITING_FRAMES = 4096
_PATIENCE_SECONDS = 60
_ADVICE = {
    "sent": "connect the emulator's `sent` port to Score's `sent`",
    "decoded": "connect the decoder's `frames` port to Score's `decoded`",
}


class score(GuardedBlock):
    """Compares the emulator's `sent` summaries with the decoder's `frames`, frame by frame.

    `total` is the `rmaccess.Score` so far, over `frames` frames. A frame that the decoder passed
    over counts as lost. The message port `score` gives it, as a dict, after each frame.
    report: print them to stderr when the flowgraph ends.
    """

    def __init__(self, *, report: bool = True) -> None:
        super().__init__("rmaccess_score", in_sig=None, out_sig=None)
        self.add_input_port("sent", self._on_sent)
        self.add_input_port("decoded", self._on_decoded)
        self.add_output_ports("score")
        self._report = report
        self._sent: dict[int, Any] = {}
        self._decoded: dict[int, Any] = {}
        self._decoder_ended = False
        self.total = Score()
        self.frames = 0

    @guarded
    def start(self) -> bool:
        edges = "".join(graph.msg_edge_list() for graph in self._flowgraphs())
        unwired = [port for port in _ADVICE if f">{self.alias()}:{port}" not in edges]
        if len(unwired) == 1:
            raise InputError(_ADVICE[unwired[0]])
        return True

    @guarded
    def stop(self) -> bool:
        # GNU Radio stops this block when the emulator finishes, with the decoder still at work.
        last_news = time.monotonic()
        while True:
            if self._read_queues():
                last_news = time.monotonic()
            elif not self._sent or self._decoder_ended or self.error:
                break
            elif time.monotonic() - last_news > _PATIENCE_SECONDS:
                raise TimeoutError("no word from the decoder: is its `frames` port connected?")
            else:
                time.sleep(0.005)
        if self._report and not self.error:
            print(f"{self.frames} frames: {self.total}", file=sys.stderr)
        return True

    def _read_queues(self) -> bool:
        read = False
        for name, handler in ("sent", self._on_sent), ("decoded", self._on_decoded):
            while not self.empty_p(pmt.intern(name)):
                handler(self.delete_head_nowait(pmt.intern(name)))
                read = True
        return read

    @guarded
    def _on_sent(self, summary: Any) -> None:
        check_port(summary, "sent", _ADVICE["sent"])
        self._sent[field(summary, "frame")] = summary
        self._match()

    @guarded
    def _on_decoded(self, summary: Any) -> None:
        self._decoder_ended = pmt.eq(summary, END_OF_FRAMES)
        if not self._decoder_ended:
            check_port(summary, "frames", _ADVICE["decoded"])
            self._decoded[field(summary, "frame")] = summary
            self._match()

    def _match(self) -> None:
        while self._sent and self._decoded:
            sent_frame, decoded_frame = next(iter(self._sent)), next(iter(self._decoded))
            frame = min(sent_frame, decoded_frame)
            sides = [waiting.pop(frame, None) for waiting in (self._sent, self._decoded)]
            sent, decoded = ([] if s is None else payload_pairs(s) for s in sides)
            self.total += score_pairs(sent, decoded, has_edge(sides[0]))
            self.frames += 1
            self.publish("score", self._rates)
        if max(len(self._sent), len(self._decoded)) > _MAX_WAITING_FRAMES:
            raise InputError("only one of `sent` and `decoded` gets frames: connect both")

    def _rates(self) -> Any:
        rates = {
            name: getattr(self.total, name) for name in ("lost", "phantom", "miss", "false_alarm")
        }
        return pmt.to_pmt({"frames": self.frames, **rates, **asdict(self.total)})
