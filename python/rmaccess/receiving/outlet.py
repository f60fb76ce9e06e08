"""Where decoded frames go: judged, counted, turned into records and published."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from ..decoders.evidence import Evidence
from ..decoders.pipeline import Decoded
from ..publishing.publisher import RECORD_TOPIC, STATS_TOPIC, Publisher
from ..publishing.records import SCHEMA, to_json
from ..waveform.format import Format
from ..waveform.messages import Messages
from .format_watch import FormatWatch
from .health import Health
from .interference import InterferenceMeter
from .undecoded import UndecodedMeter
from .unjoined import UnjoinedMeter

log = logging.getLogger("rmaccess")

Held = tuple[Decoded, int]  # a frame, by its place in a batch
_WARN_FRAMES = 3  # with evidence against them; a single one may be a collision of some kind


class Outlet:
    """One thread at a time may call `deliver`, `finish` and `report`.

    publisher: set it while there is one.  wait: publish nothing until there is a subscriber.
    on_frame: called for each frame with a function that gives its number, its messages (none if
        they are kept back) and its interference.
    unpack: give each record the bytes that its payload holds.
    front_status: set it to what the front end reports.
    find_cause, find_format: set them to what can tell from the samples why the lock is lost, and
        which other format they fit. Either may give None.
    cut_off_frame: set it to the number of a frame that lacks its end, and so cannot be judged.
    """

    def __init__(
        self,
        fmt: Format,
        wait: bool = False,
        on_records: Callable[[Sequence[bytes]], None] | None = None,
        on_frame: Callable[[Callable[[], tuple[int, Messages, Any]]], None] | None = None,
        unpack: bool = False,
    ) -> None:
        from ..publishing.columns import prepare  # Numba, which is slow to import

        prepare()  # now, and not while a live receiver's first frames wait
        self._unpack = unpack
        self._fmt, self._wait, self._on_records, self._on_frame = fmt, wait, on_records, on_frame
        self.publisher: Publisher | None = None
        self.front_status: dict[str, Any] = {"overflows": 0, "missed": 0, "clipped": 0}
        self.find_cause: Callable[[], str | None] = lambda: None
        self.find_format: Callable[[], str | None] = lambda: None
        self._foreign: str | None = None
        self.cut_off_frame: int | None = None
        self.has_named_cause = False
        self.frame_time = 0.0  # of the one that `on_frame` is called for
        self._health: Health[Held] = Health(fmt.frame_seconds)
        self._interference, self._watch = InterferenceMeter(), FormatWatch(fmt)
        self._undecoded, self._unjoined = UndecodedMeter(), UnjoinedMeter()
        names = "frames", "records", "withheld", "unlocked", "invalid", "hurried"
        self._counts = dict.fromkeys(names, 0)
        self._noise_power, self._against, self._losses = 0.0, 0, 0
        self._has_warned = self._said_no_evidence = False

    @property
    def waiting(self) -> int:
        """Frames that wait for later evidence."""
        return self._health.waiting

    def stats(self, dropped: int = 0, queue: int = 0) -> dict[str, Any]:
        """See docs/records.md. dropped, queue: frames that have not reached the outlet."""
        status, noise = self.front_status, self._noise_power
        is_heard = self._counts["records"] > 0 or status.get("beacon", False)
        return {
            "schema": SCHEMA,
            **status,
            "locked": bool(status.get("locked", True) and is_heard and not self._health.is_lost),
            **self._counts,
            "dropped": dropped,
            "queue": queue + self.waiting,
            "noise_db": round(10 * math.log10(noise), 2) if noise else None,
            **self._interference.stats(),
            **self._undecoded.stats(),
            **self._unjoined.stats(),
        }

    def deliver(self, decoded: Decoded) -> None:
        """A batch of no frames means that no more are coming for now."""
        batch, verdicts = decoded.batch, []
        for index, count in enumerate(batch.counts):
            number, evidence = decoded.stamps[index][0], batch.evidence[index]
            if count is None:
                self._count_invalid(number)
            elif evidence is None:
                self._say_no_evidence(count)
                verdicts.append(((decoded, index), True))
            else:
                weight = 0.0 if number == self.cut_off_frame else evidence.weight
                verdicts += self._health.add((decoded, index), number, weight, not count)
                self._watch_lock(number, evidence)
        self._release(verdicts if batch.counts else self._health.flush())

    def finish(self) -> None:
        self._release(self._health.flush())
        if not self._watch.is_done:
            self._warn_of_format(self._watch.finish())
        for is_often, text in filter(None, [self._undecoded.summary(), self._unjoined.summary()]):
            log.log(logging.WARNING if is_often else logging.INFO, "%s", text)

    def report(self, stats: dict[str, Any]) -> None:
        if self.publisher:
            self.publisher.send(STATS_TOPIC, [orjson.dumps(stats)])

    def close_publisher(self) -> None:
        if publisher := self.publisher:
            self.publisher = None
            publisher.close()
            if publisher.unsent:
                log.warning("stopped with %d messages unsent", publisher.unsent)

    def _release(self, verdicts: list[tuple[Held, bool]]) -> None:
        for (_, is_trusted), run in groupby(verdicts, lambda v: (id(v[0][0]), v[1])):
            held = [frame for frame, _ in run]
            decoded, indices = held[0][0], [index for _, index in held]
            counts = [decoded.batch.counts[index] or 0 for index in indices]
            for index in indices:
                self._interference.add(
                    decoded.batch.interference[index], decoded.batch.noise_powers[index]
                )
            is_trusted = is_trusted and not (any(counts) and self._is_foreign())
            if is_trusted:
                self._publish(decoded, indices, counts)
            else:
                self._counts["withheld"] += sum(counts)
                self._counts["unlocked"] += len(indices)
            for index in indices:
                self._note_frame(decoded, index, is_trusted)

    def _is_foreign(self) -> bool:
        """Whether records without a lock are chance fits to a signal of another format or rate."""
        if self._health.has_locked or self._said_no_evidence:
            return False
        if self._foreign is None and self._interference.stats()["interference_db"] is not None:
            self._foreign = self.find_format() or ""
            if self._foreign:
                self.has_named_cause = True
                log.warning("records are kept back: %s", self._foreign)
            else:
                log.warning(
                    "the first records may be false: they are too weak to show a lock, and much of "
                    "the signal does not decode. If it is no neighbour's, check the rate and format"
                )
        return bool(self._foreign)

    def _publish(self, decoded: Decoded, indices: list[int], counts: list[int]) -> None:
        batch = decoded.batch
        messages = batch.messages
        assert messages is not None
        if sum(counts) < len(messages):
            messages = messages.take(batch.first_row(indices[0]) + np.arange(sum(counts)))
        runs = [
            (*decoded.stamps[index], count) for index, count in zip(indices, counts, strict=True)
        ]
        lines = to_json(self._fmt, messages, runs, self._counts["records"], self._unpack)
        if self.publisher:
            if self._wait:
                self.publisher.wait_for_subscriber()
            self.publisher.send(RECORD_TOPIC, lines)
        if self._on_records:
            self._on_records(lines)
        self._counts["records"] += len(lines)

    def _note_frame(self, decoded: Decoded, index: int, is_trusted: bool) -> None:
        batch, (number, self.frame_time) = decoded.batch, decoded.stamps[index]

        def contents() -> tuple[int, Messages, Any]:
            messages = batch.frame(index)
            shown = messages if is_trusted else messages.take(np.arange(0))
            return number, shown, batch.interference[index]

        if self._on_frame:
            self._on_frame(contents)
        if is_trusted and batch.counts[index] and not self._watch.is_done:
            self._warn_of_format(self._watch.add(number, batch.frame(index)))
        if is_trusted:
            self._undecoded.add(batch.undecoded[index], batch.advice)
        # Out of lock, the lock's own warning names the cause.
        is_judged = is_trusted and number != self.cut_off_frame
        if is_judged and (warning := self._unjoined.add(batch.joining[index])):
            log.warning("%s", warning)
        self._counts["frames"] += 1
        self._counts["hurried"] += decoded.effort < 1
        self._noise_power = batch.noise_powers[index]

    def _count_invalid(self, number: int) -> None:
        if not self._counts["invalid"]:
            log.warning("frame %d has NaN or infinite samples; such frames are skipped", number)
        self._counts["invalid"] += 1

    def _say_no_evidence(self, records: int) -> None:
        if records and not self._said_no_evidence:
            self._said_no_evidence = True
            cause = "one copy and no CRC give" if self._fmt.copies == 1 else "this decoder gives"
            log.warning(
                "%s no sign of a wrong frame start or frequency, under which every record would "
                "be false; check the payloads", cause,
            )  # fmt: skip

    def _watch_lock(self, number: int, evidence: Evidence) -> None:
        if not self._health.is_lost:
            if self._has_warned and self._losses.bit_count() == 1:
                log.info("in lock again at frame %d", number)
            self._has_warned, self._against = False, 0
            return
        self._against += evidence.weight < 0
        if not self._has_warned and (self._against >= _WARN_FRAMES or self._counts["withheld"]):
            self._has_warned = True
            self._losses += 1
            if self._losses.bit_count() > 1:  # ever more seldom
                return
            found = None if self.has_named_cause else self.find_cause()
            self.has_named_cause = True
            cause = found or _likely_cause(self._counts["records"] > 0, self.front_status, evidence)
            log.warning("out of lock at frame %d, so records are kept back: %s", number, cause)

    def _warn_of_format(self, option: str | None) -> None:
        if option:
            log.warning(
                "these payloads are likely false: the signal fits the format with %s", option
            )


def _likely_cause(was_receiving: bool, status: dict[str, Any], evidence: Evidence) -> str:
    if (
        status.get("timing") in ("auto", "beacon")
        or evidence.refused > evidence.lone + evidence.partial
    ):
        return "the format or the sample rate may be wrong; check --rate, --m, --p, --d and --crc"
    if was_receiving:
        cause = "samples were lost, or the clock or the frequency has drifted"
    else:
        cause = (
            "the frame start or the frequency is wrong, I and Q are swapped, or there are beacons"
        )
    return f"likely {cause}; --timing auto finds and follows the frames"
