"""A tracker for a stream with no record beforehand, which learns the noise from the stream."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backfem.core.protocols.problem import Problem
from backfem.core.types import Array
from backfem.estimators.tracking.regression.layout import TooLittle
from backfem.estimators.tracking.settings import TrackingSettings
from backfem.estimators.tracking.stepping import NO_DATA, OK, Z_95, Record, Track, Tracker

_FIRST_LESSON = 32
_MOST_ROWS = 2**15

# Learning ends once every part has been estimated from this many samples.
_ENOUGH = 2000


class Learning:
    """Sets itself up afresh each time the rows so far have doubled, and goes over them again.

    The `problem` gives the model and the sensors; its readings are not used. What casts doubt on
    the last set-up is given to `warn`.
    """

    def __init__(
        self, settings: TrackingSettings, problem: Problem, warn: Callable[[str], None]
    ) -> None:
        assert problem.excitation is not None
        self.parts = settings.parts(problem)
        self._settings, self._problem, self._excitation = settings, problem, problem.excitation
        self._rows: deque[Array] = deque(maxlen=_MOST_ROWS)
        self._tracker: Tracker | None = None
        self._count, self._next_lesson = 0, _FIRST_LESSON
        self._reported: Counter[str] = Counter()
        self._warn = warn

    def advance(self, rows: Array) -> Track:
        return Track.joined([self._step(row) for row in rows])

    def _step(self, row: Array) -> Track:
        self._count += 1
        if self._next_lesson:
            self._rows.append(row)
        track = self._learn() if self._count == self._next_lesson else None
        if track is None:
            track = self._tracker.advance(row[None]) if self._tracker else self._first_guess()
        time = (self._count - 1) * self._excitation.dt
        self._reported.update(change.parameter for change in track.changes)
        changes = tuple(replace(change, time=time) for change in track.changes)
        return replace(track, time=np.array([time]), changes=changes)

    def _learn(self) -> Track | None:
        self._next_lesson += min(self._count, _MOST_ROWS // 4)
        rows, data = np.array(self._rows), self._problem.data
        observations = tuple(
            replace(each, readings=readings)
            for each, readings in zip(data.observations, rows[:, 1:].T, strict=True)
        )
        recorded = "samples" if self._excitation.velocity is None else "velocity"
        problem = replace(
            self._problem,
            data=replace(data, observations=observations, window=None),
            excitation=replace(self._excitation, **{recorded: rows[:, 0]}),  # type: ignore[arg-type]
        )
        try:
            self._tracker, remarks = self._settings.prepare(problem)
        except TooLittle:
            return None
        track = Record.of(problem).follow(self._tracker)
        if (track.status == OK).sum(axis=0).min() >= _ENOUGH:
            self._next_lesson = 0
            self._rows.clear()
            for words in remarks.warnings:
                self._warn(words)
        found = Counter(change.parameter for change in track.changes)
        news = {
            each.parameter: each
            for each in track.changes
            if (found - self._reported)[each.parameter]
        }
        values, low, high = track.values[-1:], track.low[-1:], track.high[-1:]
        return Track(
            track.time[-1:], values, low, high, track.status[-1:], {}, tuple(news.values())
        )

    def _first_guess(self) -> Track:
        parameters = self._problem.parameters
        free = parameters.start + Z_95 * np.outer([-1, 0, 1], parameters.spread)
        low, values, high = np.sort(parameters.to_natural(parameters.clip(free)), axis=0)[:, None]
        return Track(np.zeros(1), values, low, high, np.full((1, len(self.parts)), NO_DATA))
