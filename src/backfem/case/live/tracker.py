"""Tracks a structure from samples as they arrive: named readings in, an estimate out."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from backfem.case.live.alerts import LiveAlerts
from backfem.case.live.rows import Columns, Feed, Lost, Stream, csv_line
from backfem.case.load import CaseFile, load_case, load_case_file
from backfem.case.loading.readings import sensor_tables
from backfem.case.run import input_warnings, problem_of, require_trust
from backfem.case.schema.validation import validate
from backfem.core.data.observations import Dataset, Observation, Sensor
from backfem.core.errors import InputError, blaming
from backfem.core.protocols.problem import Problem
from backfem.core.types import Array
from backfem.estimators.tracking.settings import TrackingSettings
from backfem.estimators.tracking.stepping import STATUSES, status_column
from backfem.io.units import scale_to
from backfem.observe.experiment import Experiment
from backfem.observe.records.aligning import INPUT_UNITS, excitation_of
from backfem.observe.schema import InputTable, SignalTable, key_of
from backfem.observe.sources import refuse_keys
from backfem.report.csv_text import headings, text_cell

# After a longer gap than this, nothing is left of what the filters remembered.
_LONGEST_GAP = 10_000


@dataclass(frozen=True)
class Step:
    """The estimate after one sample, in the model's units, by parameter name.

    `low` to `high` is the 95 % band. `changes` names the parameters that were found, at this
    sample, to have changed for good. `status` says for each storey what became of the sample.
    `alerts` names those that this sample is the first to pass.
    """

    time: float
    values: Mapping[str, float]
    low: Mapping[str, float]
    high: Mapping[str, float]
    status: Mapping[str, str]
    changes: tuple[str, ...]
    alerts: tuple[str, ...] = ()


class LiveTracker:
    """Follows a case's unknowns one sample at a time, in constant memory."""

    def __init__(self, file: CaseFile, warn: Callable[[str], None]) -> None:
        settings = file.estimator
        if not isinstance(settings, TrackingSettings):
            raise InputError(
                "this estimator cannot follow a structure sample by sample",
                'Use "monte-carlo", "window-least-squares" or "arma-kalman".',
                where="estimator.kind",
            )
        feeds = _feeds(file)
        self._alerts = LiveAlerts(file, [feed.name for feed in feeds[1:]], warn)
        self._feeds = [replace(feed, watched=feed.name in self._alerts.sensors) for feed in feeds]
        self._needed = np.array([feed.needed for feed in feeds])
        recorded = all(feed.table.file is not None for feed in self._feeds if feed.needed)
        if recorded:
            case = load_case(file.path)
            problem = problem_of(case)
            settings.check(problem)
            tracker, remarks = settings.prepare(problem)
            for words in dict.fromkeys([*input_warnings(case), *remarks.warnings]):
                warn(words)
            self._advance, self._parts = tracker.advance, tracker.parts
        else:
            from backfem.estimators.tracking.learning import Learning

            problem = _without_records(file)
            settings.check_layout(problem)
            learning = Learning(settings, problem, warn)
            self._advance, self._parts = learning.advance, learning.parts
        assert problem.excitation is not None
        self._dt, self._names = problem.excitation.dt, problem.parameters.names
        self._scales = {each.name: each.scale for each in problem.data.observations if each.unit}
        self._columns: Columns | None = None
        self._count = 0

    def step(self, readings: Mapping[str, float | None]) -> Step:
        """Take in the next sample: a reading by each `column`, or by sensor name and "input".

        Readings are in the case's units, and None or NaN where one is missing. Bad ones raise
        `InputError` and leave the tracker as it was.
        """
        if self._columns is None or self._columns.headings != tuple(readings):
            self._columns = Columns.of(self._feeds, tuple(readings))
        return self._step(self._columns.row(list(readings.values())), self._columns)

    def skip(self, samples: int = 1) -> None:
        """Say that this many samples were lost, so that the next is not joined to the last."""
        if samples > 0:
            self._advance(np.full((min(samples, _LONGEST_GAP), len(self._feeds)), np.nan))
            self._count += samples

    def _step(self, row: Array, columns: Columns) -> Step:
        track = self._advance(np.where(self._needed, row, np.nan)[None])
        values, low, high = (
            dict(zip(self._names, each[0].tolist(), strict=True))
            for each in (track.values, track.low, track.high)
        )
        status = {part: STATUSES[k] for part, k in zip(self._parts, track.status[0], strict=True)}
        changes = tuple(change.parameter for change in track.changes)
        time, self._count = self._count * self._dt, self._count + 1
        # With no unit in the case or in its records, a limit is in that of the live column.
        readings = {
            feed.name: row[k] / self._scales.get(feed.name, columns.factors[k] / feed.table.scale)
            for k, feed in enumerate(self._feeds)
            if feed.watched and columns.places[k] is not None
        }
        alerts = self._alerts.take(time, readings, {name: (low[name], high[name]) for name in low})
        return Step(time, values, low, high, status, changes, alerts)

    def _lines(self, lines: Iterable[str], on_fault: Callable[[str], None]) -> Iterator[str]:
        stream = Stream(self._feeds, self._dt, iter(lines), on_fault)
        bands = [f"{name} {end}" for end in ("low", "high") for name in self._names]
        further = [*bands, *map(status_column, self._parts), "changes"]
        yield csv_line(map(text_cell, headings(["time"], self._names, further)))
        for sample in stream:
            if isinstance(sample, Lost):
                self.skip(sample.samples)
                continue
            step = self._step(sample.row, stream.columns)
            figures = [
                f"{x:.9g}" for each in (step.values, step.low, step.high) for x in each.values()
            ]
            time = sample.time or f"{step.time:.12g}"
            changes = text_cell("; ".join(step.changes)) if step.changes else ""
            yield csv_line([time, *figures, *step.status.values(), changes])


def track(case_folder: Path | str, *, trust: bool = False) -> LiveTracker:
    """A tracker for the case, to be given samples with its `step`.

    If the case names records, they set the noise levels. Otherwise these are learnt on the way.
    What casts doubt on the estimates is raised as a `RuntimeWarning`.
    """
    return _tracker(
        case_folder, trust, partial(warnings.warn, category=RuntimeWarning, stacklevel=4)
    )


def _tracker(case_folder: Path | str, trust: bool, warn: Callable[[str], None]) -> LiveTracker:
    file = load_case_file(case_folder)
    require_trust(file, trust)
    with blaming(file.path):
        return LiveTracker(file, warn)


def track_rows(
    case_folder: Path | str,
    lines: Iterable[str],
    on_fault: Callable[[str], None],
    *,
    trust: bool = False,
) -> Iterator[str]:
    """A CSV line of estimates for each line of readings, after a header for the header.

    A broken line is described to `on_fault` and skipped. Warnings go there too.
    """
    tracker = _tracker(case_folder, trust, lambda words: on_fault(f"Warning: {words}"))
    return tracker._lines(lines, on_fault)


def _feeds(file: CaseFile) -> Sequence[Feed]:
    """The input and then the sensors, as a tracker's rows hold them."""
    if file.table.events:
        mend = "Track a case with one [input], and no [[events]]."
        raise InputError("live rows are of one shaking", mend, where="events")
    if file.table.input is None:
        raise InputError("this table is missing", "Tracking needs the input.", where="input")
    source = validate(InputTable, file.table.input, "input")
    feeds = [Feed("input", "input", source, INPUT_UNITS[source.quantity], needed=True)]
    for each, _ in sensor_tables(file.table, file.model):
        quantity = file.model.quantities.get(each.quantity or "")
        feeds.append(
            Feed(each.name, key_of(each), each, quantity.unit if quantity else "", each.fit)
        )
    for feed in feeds:
        if feed.needed:
            refuse_keys(feed.table, ["station"], feed.key, "live rows must be in physical units")
            if getattr(feed.table, "shift", 0):
                mend = "Line the channels up before they are sent, and leave it out."
                raise InputError("live rows cannot be shifted", mend, where=f"{feed.key}.shift")
    return feeds


def _without_records(file: CaseFile) -> Problem:
    """The model and its sensors, with an input at rest in place of a record."""
    source = validate(InputTable, file.table.input or {}, "input")
    if source.dt is None:
        mend = "Give the seconds between live rows, or a `file` for the input and each sensor."
        raise InputError("the time step is not known", mend, where="input.dt")
    rest = np.zeros(2)
    excitation = excitation_of(source, rest, source.dt)
    observations = []
    for each, place in sensor_tables(file.table, file.model):
        quantity = file.model.quantities.get(each.quantity or "")
        scale = scale_to(each.unit, quantity.unit) if quantity and each.unit else 1.0
        sensor = Sensor(each.name, each.quantity or "", place=place)
        std, unit = each.std and each.std * scale, each.unit or ""
        observations.append(Observation(sensor, rest, std, fit=each.fit, unit=unit, scale=scale))
    band = validate(SignalTable, file.table.signal, "signal").band
    data = Dataset(tuple(observations), dt=source.dt, band=band)
    setup = file.setup_of(Experiment(data, excitation))
    file.model.check(setup)
    return Problem(file.build(setup), file.parameters, data, excitation)
