"""A sweep's memory: every frame's outcome, appended as it comes, so that a killed run resumes."""

from __future__ import annotations

import fcntl
import json
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from ..support.errors import InputError
from ..support.files import check_absent, write_lines
from .experiment import Experiment
from .trials import Outcome, Point, point_key

VERSION = 1
_NAME = "journal.jsonl"


def stored_plan(folder: Path) -> tuple[list[str], list[str]]:
    """The decoders and the points' keys of the sweep in `folder`; none if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError), open(folder / _NAME, "rb") as stream:
        header = json.loads(stream.readline())
        return [*map(str, header["decoders"])], [*map(point_key, header["points"])]
    return [], []


class Journal:
    """Opens `folder` for the experiment. It may differ from the stored one only in its frames."""

    def __init__(
        self, folder: Path, experiment: Experiment, results: list[Path], overwrite: bool
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / _NAME
        if not self._path.exists():
            check_absent(results, overwrite)
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is running in {folder}") from None
        keys = [point_key(point) for point in experiment.points]
        self._numbers = {key: number for number, key in enumerate(keys)}
        self._outcomes: defaultdict[tuple[int, str], dict[int, Outcome]] = defaultdict(dict)
        header = {
            "version": VERSION,
            "decoders": list(experiment.decoders),
            "points": [json.loads(key) for key in keys],
        }
        stored = b"" if overwrite else self._path.read_bytes()
        whole = stored[: stored.rfind(b"\n") + 1]  # a kill may have cut the last line
        if whole:
            self._load(whole.splitlines(), header)
        os.ftruncate(self._file, len(whole))
        if not whole:
            write_lines(self._file, [json.dumps(header).encode()], str(self._path))

    def add(self, point: Point, outcomes: list[Outcome]) -> None:
        number = self._numbers[point_key(point)]
        lines = [
            json.dumps({"point": number, **outcome._asdict()}).encode() for outcome in outcomes
        ]
        write_lines(self._file, lines, str(self._path))
        for outcome in outcomes:
            self._outcomes[number, outcome.decoder][outcome.frame] = outcome

    def outcomes(self, point: Point, decoder: str) -> dict[int, Outcome]:
        """By frame number."""
        return self._outcomes[self._numbers[point_key(point)], decoder]

    def close(self) -> None:
        os.close(self._file)

    def _load(self, lines: list[bytes], header: dict[str, object]) -> None:
        advice = "choose another --out, or give --force to start afresh"
        try:
            stored, *entries = map(json.loads, lines)
            if stored["version"] > VERSION:
                raise InputError("a newer gr-rmaccess wrote it")
            for entry in entries:
                number, outcome = entry.pop("point"), Outcome(**entry)
                self._outcomes[number, outcome.decoder][outcome.frame] = outcome
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"cannot read {self._path} ({error}): {advice}") from None
        if stored != header:
            raise InputError(f"{self._path.parent} holds a sweep with other settings: {advice}")
