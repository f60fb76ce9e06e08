"""The Score block."""

from __future__ import annotations

import sys
import time
from dataclasses import asdict
from typing import Any

import pmt

from rmaccess import InputError, Score
from rmaccess.channel.metrics import frames_sent_in, score_pairs

from ._guard import GuardedBlock, guarded
from ._summaries import END_OF_FRAMES, check_port, field, has_edge, has_field, payload_pairs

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
        self._heard: list[tuple[int, bytes, bool]] = []  # of free-running devices, by frame
        self._reported = 0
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
            if has_field(summary, "reported_frames"):
                frames, pairs = field(summary, "frames").tolist(), payload_pairs(summary)
                self._heard += [(int(f), *pair) for f, pair in zip(frames, pairs, strict=True)]
                self._reported = max(self._reported, field(summary, "reported_frames"))
            else:
                self._decoded[field(summary, "frame")] = summary
        self._match()

    def _match_free(self) -> None:
        """A frame waits for the next, in which one of its starts may have been measured."""
        while self._sent and (frame := next(iter(self._sent))) < self._reported:
            if not self._decoder_ended and (frame + 1 >= self._reported or len(self._sent) < 2):
                break
            near = [other for other in (frame, frame + 1) if other in self._sent]
            unheard = {(f, payload) for f in near for payload, _ in payload_pairs(self._sent[f])}
            placed = frames_sent_in((entry[:2] for entry in self._heard), unheard)
            due = [e[1:] for e, f in zip(self._heard, placed, strict=True) if f <= frame]
            self._heard = [e for e, f in zip(self._heard, placed, strict=True) if f > frame]
            self._add(self._sent.pop(frame), due)

    def _add(self, sent: Any, decoded: list[tuple[bytes, bool]]) -> None:
        self.total += score_pairs(
            [] if sent is None else payload_pairs(sent), decoded, has_edge(sent)
        )
        self.frames += 1
        self.publish("score", self._rates)

    def _match(self) -> None:
        self._match_free()
        while self._sent and self._decoded:
            sent_frame, decoded_frame = next(iter(self._sent)), next(iter(self._decoded))
            frame = min(sent_frame, decoded_frame)
            sent, decoded = (waiting.pop(frame, None) for waiting in (self._sent, self._decoded))
            self._add(sent, [] if decoded is None else payload_pairs(decoded))
        if (
            max(len(self._sent), len(self._decoded), self._reported - self.frames)
            > _MAX_WAITING_FRAMES
        ):
            raise InputError("only one of `sent` and `decoded` gets frames: connect both")

    def _rates(self) -> Any:
        rates = {
            name: getattr(self.total, name) for name in ("lost", "phantom", "miss", "false_alarm")
        }
        return pmt.to_pmt({"frames": self.frames, **rates, **asdict(self.total)})
