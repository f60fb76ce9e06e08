"""Automatic timing: keeping to a reading while it is healthy, and finding one when it is not."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ..sampling.window import swap_iq
from ..waveform.format import Format
from .acquisition import Freedom, Reading, acquire
from .beacon_lock import BeaconFramer
from .find_start import UnsettledError
from .framer import Cut, Framer, cut_frames
from .mirror import mirror_margin
from .probe import Probe, Sounding, activity
from .splice import spliced
from .tracking import CarrierTracker, ClockTracker

_ACTIVE = 7.0  # deviations by which a symbol is louder than noise makes it
_MIRRORED = -0.2  # deviations, of one frame; the search that follows decides
_FIRST_RUN_SECONDS = 0.12
_STEADY = 0.02  # subcarriers by which the carrier may move in a run that is then made longer
_SEARCH_FRAMES = (5, 12, 32)  # tried in turn, while the frame's start is not settled
_HELD_SAMPLES = 1 << 23  # of all antennas
_LONGEST_REST_SECONDS = 2.0  # between searches that fail


class AutoFramer(Framer):
    """Frames wait in the window until a later one has been probed, so that a break costs only the
    frame that it is in. Once a beacon has been found, that is followed instead.

    first: where frames are taken to begin, until the signal shows otherwise.
    latency: seconds that frames may wait. Longer takes fewer probes.
    on_found: called the first time that a search finds another reading.
    """

    def __init__(
        self,
        fmt: Format,
        antennas: int,
        first: int,
        freedom: Freedom,
        latency: float,
        on_found: Callable[[Reading], None],
    ) -> None:
        super().__init__(fmt, antennas)
        self._probe, self._freedom = Probe(fmt), freedom
        self._on_found: Callable[[Reading], None] | None = on_found
        self._clock, self._carrier = ClockTracker(fmt), CarrierTracker(fmt)
        self._most = max(_HELD_SAMPLES // (antennas * fmt.frame_samples), 3)
        self._longest_run = min(max(round(latency / fmt.frame_seconds), 2), self._most // 4 + 1)
        self._first_run = min(
            max(round(_FIRST_RUN_SECONDS / fmt.frame_seconds), 2), self._longest_run
        )
        self._run = self._first_run  # the most frames that one probe vouches for
        self._next = Fraction(first)  # where frame number `frame` begins
        self._searches: list[int] = []  # the lengths still to try; empty while not searching
        self._is_confirmed = self._is_hurried = self._is_thorough = self._is_settled = False
        self._rest_until = self._rest = 0  # in frames
        self.beacon: BeaconFramer | None = None
        self.window.discard_before(first)

    def needed(self) -> int:
        if self.beacon:
            return self.beacon.needed()
        return self._end_of(1 if self._is_hurried else self._wanted())

    def step(self) -> Cut | None:
        if self.beacon:
            cut = self.beacon.step()
            self.used = self.beacon.used
            return cut
        count = self._wanted()
        while self._end_of(count) > self.window.end:
            count -= 1
        if self._is_settled:
            return self._give(self._symbols(count), count)
        return self._search(count) if self._searches else self._follow(count)

    def jump(self, position: int) -> None:
        if self.beacon:
            return self.beacon.jump(position)
        self.window.restart(position)
        self._searches = []
        touched = max(0, math.ceil((position - self._next) / self._period))
        self._advance_to(self.frame + touched)
        self._move_on(touched)

    def shift(self, samples: Fraction) -> None:
        self._next += samples
        if self.beacon:
            self.beacon.shift(samples)

    def hurry(self, is_hurried: bool) -> None:
        self._is_hurried = is_hurried

    def settle(self) -> None:
        self._is_settled, self._searches = True, []

    @property
    def is_holding(self) -> bool:
        return not self.beacon and self._end_of(1) <= self.window.end

    def status(self) -> dict[str, Any]:
        if self.beacon:
            return self.beacon.status()
        return super().status() | self._offsets(self._carrier.cfo, self._clock.drift)

    @property
    def _period(self) -> Fraction:
        return self.fmt.frame_samples * (1 + Fraction(self._clock.drift))

    def _end_of(self, frames: int) -> int:
        end = math.floor(self._next + frames * self._period)
        # Once the frames have been moved, a stream's last one may seem to end a little late.
        is_moved = self._is_hurried and self._next != self.frame * self.fmt.frame_samples
        return end - self.fmt.cp * self.fmt.oversample * is_moved

    def _wanted(self) -> int:
        if self._searches:
            return self._searches[0]
        safe = int(self._clock.safe_samples() / self.fmt.frame_samples)
        return min(max(safe, 2), self._run) if self._is_confirmed else self._run

    def _follow(self, count: int) -> Cut | None:
        """Probe the last frame that has something in it, and give out all up to there."""
        symbols = self._symbols(count)
        frames, levels = np.split(symbols, count, axis=1), activity(symbols, count)
        active = np.flatnonzero(levels > _ACTIVE).tolist()
        last = active[-1] if active else int(levels.argmax())
        sounding = self._probe.sound(frames[last], checks_mirror=not self._is_confirmed)
        if not self._is_confirmed and sounding.weight > 0 and active[:1] != [last] and active:
            earliest = self._probe.sound(frames[active[0]])  # the signal may begin otherwise
            sounding, last = (earliest, active[0]) if earliest.weight < 0 else (sounding, last)
        suspect = self._first_suspect(frames, active or [last], sounding, bool(active))
        if suspect is not None:
            self._searches = sorted({min(frames, self._most) for frames in _SEARCH_FRAMES})
            return self._give(symbols, suspect)
        if sounding.weight > 0 and not self._is_confirmed and self._retunes(sounding, last):
            return None
        # A signal may begin late in the last frame, and is then best searched from that frame.
        is_last_sure = last == count - 1 or count == 1 or self._is_hurried
        position = float(self._next) + last * self.fmt.frame_samples
        cut = self._give(symbols, count if is_last_sure else count - 1)
        if sounding.weight > 0:
            self._track(position, sounding)
        return cut

    def _first_suspect(
        self, frames: list[np.ndarray], active: list[int], last: Sounding, is_active: bool
    ) -> int | None:
        """The frame from which to search, if the last active one's sounding calls for that."""
        is_mirrored = mirror_margin(last.mirror) < _MIRRORED
        is_unexplained = (
            is_active
            and not self._is_confirmed
            and (last.weight <= 0 or is_mirrored or not self._probe.gives_evidence)
        )
        self._is_thorough = last.weight < 0
        if self.frame < self._rest_until or not (self._is_thorough or is_unexplained):
            return None
        first = active[0]
        if self._is_thorough:
            first = next(
                k for k in active if k == active[-1] or self._probe.sound(frames[k]).weight < 0
            )
        # A break, or a new signal's first frame, may begin within the frame before.
        return max((first if self._is_confirmed else active[0]) - 1, 0)

    def _retunes(self, sounding: Sounding, frame: int) -> bool:
        """Take off a first signal's small offset before any of its frames are given out."""
        if self._carrier.cfo:
            return False
        self._carrier.update(sounding.cfo_hz)
        if self._carrier.cfo:
            # The decoder underrates a large offset, so it is measured again from nearer.
            self._carrier = CarrierTracker(self.fmt, self._carrier.cfo)
            symbols = self._symbols(frame + 1)[:, -self.fmt.symbols :]
            self._carrier.update(self._probe.sound(symbols).cfo_hz)
            start = float(self._next % self._period)
            self._announce(Reading(start, self._carrier.cfo, self.window.is_mirrored))
        return bool(self._carrier.cfo)

    def _track(self, position: float, sounding: Sounding) -> None:
        self._is_confirmed, self._rest = True, 0
        before, since = self._clock.drift, float(self._next) - position
        shift = self._clock.update(position, sounding.delays)
        self._next += Fraction(shift + (self._clock.drift - before) * since)
        self._next = self._next.limit_denominator(1 << 20)
        self._carrier.update(sounding.cfo_hz)
        common = np.median(sounding.cfo_hz) if len(sounding.cfo_hz) else 0.0
        is_steady = abs(common) < _STEADY * self.fmt.spacing
        self._run = min(2 * self._run, self._longest_run) if is_steady else self._first_run

    def _search(self, count: int) -> Cut | None:
        first, is_mirrored = math.floor(self._next), self.window.is_mirrored
        samples = self.window.read(first, self._end_of(count))
        may_wait = len(self._searches) > 1 and not self._is_hurried and self._probe.gives_evidence
        try:
            found = acquire(
                self.fmt,
                swap_iq(samples) if is_mirrored else samples,
                self._probe,
                self._freedom,
                self._is_thorough,
                Reading(0, self._carrier.cfo, is_mirrored),
                may_wait,
            )
            is_unsettled = found is None and self._is_thorough and len(self._searches) > 2
        except UnsettledError:
            found, is_unsettled = None, True
        if is_unsettled and may_wait:
            del self._searches[0]
            return None
        self._searches = []
        if found is None or not self._may_adopt(found, first):
            return self._give_up(count)
        self.window.is_mirrored = found.is_mirrored
        if found.start is None:
            self._hand_over(found)
            return None
        return self._adopt(found._replace(start=first + found.start))

    def _may_adopt(self, found: Reading, first: int) -> bool:
        if self._freedom.start or self._is_confirmed or found.start is None:
            return True
        apart = (first + found.start - self._next) % self._period
        return min(apart, self._period - apart) <= self.fmt.cp * self.fmt.oversample

    def _give_up(self, count: int) -> Cut | None:
        """Go on as before. Where there are chirps a search is slow, so they get ever rarer."""
        if self._is_thorough:
            longest = round(_LONGEST_REST_SECONDS / self.fmt.frame_seconds)
            self._rest_until, self._rest = (
                self.frame + self._rest,
                min(2 * self._rest + count, longest),
            )
        elif not self._probe.gives_evidence:
            self._is_confirmed = True
        count = max(count - 1, 1)
        return self._give(self._symbols(count), count)

    def _hand_over(self, found: Reading) -> None:
        self.beacon = BeaconFramer(self.fmt, 1)
        self.beacon.window, self.beacon.frame, self.beacon.missed = (
            self.window,
            self.frame,
            self.missed,
        )
        self._announce(found)

    def _adopt(self, found: Reading) -> Cut | None:
        assert found.start is not None
        fmt, period = self.fmt, self._period
        # Samples that were lost bring the frames earlier. A first signal is numbered from the
        # stream's start.
        slack = period / 2 if self._is_confirmed else Fraction(fmt.symbol_samples, 8)
        start = self._next - slack + (Fraction(found.start) - self._next + slack) % period
        is_new = (
            abs(start - self._next) > fmt.cp * fmt.oversample / 2 or found.cfo or found.is_mirrored
        )
        if is_new and not self._is_confirmed:
            self._announce(found._replace(start=max(float((start + slack) % period - slack), 0)))
        earlier, was_confirmed, self._is_confirmed = self._next - start, self._is_confirmed, True
        count = 1 + (was_confirmed and self._end_of(2) <= self.window.end)
        before = self._symbols(count) if was_confirmed else None
        self._next = start if is_new or was_confirmed else self._next
        self._carrier = CarrierTracker(fmt, found.cfo)
        self._clock.forget_place()
        symbols = self._symbols(count)
        if before is not None:
            # A later start is a loss of more than half a frame, which leaves nothing to join.
            lost = math.ceil(earlier % period / fmt.symbol_samples) + 1 if abs(earlier) > 1 else 0
            symbols = spliced(self._probe, before, symbols, count, lost)
        return self._give(symbols, count)

    def _announce(self, found: Reading) -> None:
        if self._on_found:
            self._on_found(found)
        self._on_found = None

    def _symbols(self, count: int) -> np.ndarray:
        return cut_frames(
            self.fmt, self.window, self._next, count, self._clock.drift, self._carrier.cfo
        )

    def _give(self, symbols: np.ndarray, count: int) -> Cut | None:
        cut = Cut(self.frame, self._next, symbols[:, : count * self.fmt.symbols])
        self.frame += count
        self._move_on(count)
        self.used = math.floor(self._next) if count else self.used
        return cut if count else None

    def _move_on(self, count: int) -> None:
        self._next += count * self._period
        self.window.discard_before(math.floor(self._next - self._period / 2) - 1)
