"""Sets surveys against the states of the works, and makes one reading of a state's repeats."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.data.observations import Visit
from backfem.core.diagnostics import Diagnostic, Severity
from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.types import Array
from backfem.io.dates import stamp_in
from backfem.io.text import quoted

_FEWEST_REPEATS = 20
"""The degrees of freedom that give a sensor's noise to a sixth."""


@dataclass(frozen=True)
class Dated:
    """A survey in the model's units, with the stage that it is named after and its date."""

    name: str
    values: Array
    stage: str | None
    date: datetime.date | None


def placed(surveys: Sequence[Dated], model: ModelSettings) -> tuple[list[Visit], list[Diagnostic]]:
    """The surveys in order, each at its stage or between two, and doubts about that."""
    stages = model.stage_dates()
    rows = {name: row for row, name in enumerate(stages)}
    shown = [each.stage or (each.date and model.stage_on(each.date)) or None for each in surveys]
    doubts = list(_first_after_each_stage(surveys, shown, model))
    if left := [each for each, stage in zip(surveys, shown, strict=True) if stage is None]:
        doubts.append(_unmatched(left, model, any(shown)))
    done = {rows[s]: e.date for e, s in zip(surveys, shown, strict=True) if s and e.date}
    fitted_on = set(done.items())
    done |= {rows[name]: date for name, date in stages.items() if date}
    visits = []
    for each, stage in zip(surveys, shown, strict=True):
        between = (rows[stage], rows[stage]) if stage else (-1, len(rows) - 1)
        if each.date and not stage:
            first = max((row for row, date in done.items() if date <= each.date), default=-1)
            between = (first, min(first + 1, len(rows) - 1))
            if (first, each.date) in fitted_on:
                # A logger's reading before the day's last, which shows the stage.
                between = (first - (done[first] == each.date), first)
        if np.isfinite(each.values).any():
            visits.append(Visit(each.name, each.values, between, each.date, fitted=bool(stage)))
    return sorted(visits, key=lambda e: (e.stages, e.date or datetime.date.min)), doubts


def _first_after_each_stage(
    surveys: Sequence[Dated], shown: list[str | None], model: ModelSettings
) -> Iterator[Diagnostic]:
    """Give a stage that has none the first survey from its date up to the next stage's."""
    known = [(name, date) for name, date in model.stage_dates().items() if date]
    ends = [*(date for _, date in known[1:]), datetime.date.max]
    free = sorted((each.date, n) for n, each in enumerate(surveys) if each.date and not shown[n])
    for (stage, date), end in zip(known, ends, strict=False):
        within = [pair for pair in free if date <= pair[0] < end]
        if stage in shown or not within:
            continue
        day, number = within[0]
        if len(same := [n for date_of, n in within if date_of == day]) > 1:
            # Of a logger's readings, the day's last is the surest to show the stage complete.
            names = [surveys[n].name for n in same]
            times = [stamp_in(name) or 0.0 for name in names]
            if not all(times) or len(set(times)) < len(times):
                mend = f"Keep the one that shows {quoted(stage)} complete."
                raise InputError(f"{quoted(*names[:2])} are surveys of the same day", mend)
            number = same[int(np.argmax(times))]
        shown[number] = stage
        if day > date:
            words = f"the survey of {day} is taken for {quoted(stage)}, completed on {date}"
            yield Diagnostic("late-survey", f"{words}; check that the next stage had not begun")


def _unmatched(left: Sequence[Dated], model: ModelSettings, any_shown: bool) -> Diagnostic:
    stages, undated = model.stage_dates(), [each for each in left if not each.date]
    cause = f"no stage matches {quoted(*(each.name for each in left))}"
    severity: Severity = "doubt"
    if undated:
        mend = choose_from(undated[0].name, stages)
    elif any(stages.values()):
        mend = "A stage takes the first survey on or after its `date`, unless it has a `start`."
        severity = "note"
    else:
        mend = "Give each stage the `date` on which it was completed."
    if not any_shown:
        raise InputError(cause, mend)
    words = f"{cause}, whose readings are held against the alerts but not fitted"
    return Diagnostic("unmatched-survey", f"{words}. {mend.rstrip('.')}", severity)


def by_state(visits: Sequence[Visit]) -> dict[int, list[Visit]]:
    """The surveys that show each stage, for those that have any."""
    found: dict[int, list[Visit]] = {}
    for each in visits:
        if each.fitted:
            found.setdefault(each.stages[0], []).append(each)
    return found


@dataclass(frozen=True)
class Trend:
    """A straight line in time through each place's readings, and what is left about it.

    `rate` is for a day. `leverage` is the sum of squares of the days about their mean.
    """

    mean: Array
    last: Array
    rate: Array
    leverage: Array
    squares: Array
    freedom: Array

    @classmethod
    def of(cls, repeats: Sequence[Visit]) -> "Trend":
        values = np.array([each.values for each in repeats])
        read = np.isfinite(values)
        days = np.array([[each.date.toordinal() if each.date else 0] for each in repeats], float)
        count = read.sum(axis=0)
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values, axis=0) / count
            ages = np.where(read, days - (days * read).sum(axis=0) / count, 0.0)
            leverage = np.sum(ages**2, axis=0)
            rate = np.where(leverage > 0, np.nansum(ages * (values - mean), axis=0) / leverage, 0.0)
        squares = np.nansum((values - mean - rate * ages) ** 2, axis=0)
        freedom = np.maximum(count - 1 - (leverage > 0), 0)
        return cls(mean, mean + rate * ages.max(axis=0), rate, leverage, squares, freedom)


def at_rest(
    visits: Sequence[Visit], stage_dates: Sequence[datetime.date | None]
) -> dict[int, Trend]:
    """For each stage that was surveyed more than twice between its end and the next one's start."""
    found = {}
    for row, repeats in by_state(visits).items():
        ended = stage_dates[row] if stage_dates else None
        if len(later := [e for e in repeats if e.date and ended and e.date >= ended]) > 2:
            found[row] = Trend.of(later)
    return found


def repeatability(trends: Iterable[Trend]) -> float | None:
    """The scatter of one reading, if there are repeats enough to tell it."""
    squares, freedom = np.sum(
        [(0, 0), *((e.squares.sum(), e.freedom.sum()) for e in trends)], axis=0
    )
    return float(np.sqrt(squares / freedom)) if freedom >= _FEWEST_REPEATS and squares else None


def state_of(repeats: Sequence[Visit], resting: bool) -> Array:
    """One survey in place of several, since their errors are too alike to count one by one.

    Works at rest may creep, and the next stage starts from where they got to. A state in the
    middle of a stage stands for the mean of its days.
    """
    trend = Trend.of(repeats)
    return trend.last if resting else trend.mean
