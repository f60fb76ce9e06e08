"""Handing frames to workers until every point has enough."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from ..channel.metrics import Score
from .experiment import Experiment
from .journal import Journal
from .trials import GENIES, Outcome, Point, run_frames
from .workers import Workers

_FRAMES_PER_TASK = 4


class Progress:
    """How far a point has got. Only an unbroken run of frames from 0 counts, and only up to the
    frame that brings enough errors, so the result does not depend on who finished first."""

    def __init__(self, experiment: Experiment, journal: Journal, point: Point) -> None:
        self.point, self.frames = point, 0
        self._experiment = experiment
        self.outcomes = {name: journal.outcomes(point, name) for name in experiment.decoders}
        # A genie makes too few errors to wait for.
        self._errors = dict.fromkeys(
            [n for n in experiment.decoders if n not in GENIES] or experiment.decoders, 0
        )
        self.update()

    @property
    def is_done(self) -> bool:
        wanted = self._experiment.errors
        has_enough = wanted is not None and min(self._errors.values()) >= wanted
        return has_enough or self.frames == self._experiment.frames

    def has(self, frame: int) -> bool:
        return all(frame in outcomes for outcomes in self.outcomes.values())

    def update(self) -> None:
        while not self.is_done and self.has(self.frames):
            for name in self._errors:
                result = Score(*self.outcomes[name][self.frames].counts)
                self._errors[name] += result.lost_count + result.phantom_count
            self.frames += 1

    def counted(self, decoder: str) -> list[Outcome]:
        return [self.outcomes[decoder][frame] for frame in range(self.frames)]


def run_sweep(
    experiment: Experiment,
    journal: Journal,
    points: list[Progress],
    workers: Workers,
    on_progress: Callable[[], None],
) -> None:
    tasks = _tasks(experiment, points)
    running: dict[Future[list[Outcome]], Progress] = {}
    while not all(progress.is_done for progress in points):
        room = 2 * workers.count() + 1
        while len(running) < room and (task := next(tasks, None)):
            progress, frames = task
            running[workers.submit(run_frames, progress.point, experiment.decoders, frames)] = (
                progress
            )
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            progress = running.pop(future)
            journal.add(progress.point, workers.result(future))
            progress.update()
        on_progress()


def _tasks(experiment: Experiment, points: list[Progress]) -> Iterator[tuple[Progress, list[int]]]:
    """In rounds over the points, so that a sweep that is stopped has something for each."""
    for first in range(0, experiment.frames, _FRAMES_PER_TASK):
        span = range(first, min(first + _FRAMES_PER_TASK, experiment.frames))
        if all(progress.is_done for progress in points):
            return
        for progress in points:
            frames = [frame for frame in span if not progress.has(frame)]
            if frames and not progress.is_done:
                yield progress, frames
