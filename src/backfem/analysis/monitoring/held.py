"""A sensor's surveys, fitted or not, held against an alert's limit."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backfem.analysis.monitoring.triggers import Alert
from backfem.core.data.observations import Dataset, Observation, Visit
from backfem.core.types import Array


@dataclass(frozen=True)
class Placed:
    """A survey, the `day` that it is taken to be of, and the `row` of the stage then under way."""

    survey: Visit
    day: datetime.date | None
    row: int


@dataclass(frozen=True)
class Reading(Placed):
    """The worst that a survey shows to an alert, in the limit's unit."""

    place: int
    value: float


@dataclass(frozen=True)
class Held:
    """`passings` are the readings that passed the limit of their day.

    The alert `stands` until the limit on a movement is raised, or the place with a rate slows. It
    is `checked` if there is any reading to hold against it.
    """

    passings: list[Reading]
    stands: bool
    checked: bool


def held(alert: Alert, data: Dataset) -> Held:
    """Where a date is in doubt, the worse counts: the surveys as dated, or as they are likely."""
    each = alert.watched(data)[0]
    found = _held(alert, data, as_dated(each, data))
    if not any(survey.likely for survey in each.surveys):
        return found
    other = _held(alert, data, _as_likely(each, data))
    known = {id(reading.survey): reading for reading in (*found.passings, *other.passings)}
    return Held(list(known.values()), found.stands or other.stands, found.checked)


def as_dated(each: Observation, data: Dataset) -> list[Placed]:
    """One that cannot be placed among the stages was made before those that are still to come."""
    found = []
    for survey in data.surveys(each):
        first, last = survey.stages
        row = last if last - first < 2 else min(last, data.steps_seen)
        found.append(Placed(survey, survey.date, max(row, 0)))
    return found


def _as_likely(each: Observation, data: Dataset) -> list[Placed]:
    """With the surveys of doubtful date last, at the stage that the others had reached."""
    sure = [e for one in data.observations for e in as_dated(one, data) if not e.survey.likely]
    row = max((e.row for e in sure if e.day), default=0)
    moved = [Placed(survey, survey.likely, row) for survey in each.surveys if survey.likely]
    return [*(e for e in as_dated(each, data) if not e.survey.likely), *moved]


def _held(alert: Alert, data: Dataset, surveys: Sequence[Placed]) -> Held:
    each, places = alert.watched(data)
    readings, latest = [], np.full(len(places), np.nan)
    for now in surveys:
        values = rates(now, surveys, alert.rate_over) if alert.rate_over else now.survey.values
        values = np.where(places, values / each.scale, np.nan)
        if np.isfinite(values).any():
            place = int(np.nanargmax(alert.severity(values)))
            readings.append(Reading(now.survey, now.day, now.row, place, float(values[place])))
            latest = np.where(np.isfinite(values), values, latest)
    passings = [e for e in readings if alert.passed(e.value, e.row, data.stages)]
    today = readings[-1].row if readings else 0
    standing = [(e.value, max(today, e.row)) for e in passings]
    if alert.rate_over:
        standing = [(value, today) for value in latest[np.isfinite(latest)]]
    stands = any(alert.passed(value, row, data.stages) for value, row in standing)
    return Held(passings, stands, bool(readings))


def rates(now: Placed, surveys: Sequence[Placed], days: int = 1) -> Array:
    """Each place's change a day, since it was last read at least so many days earlier."""
    values = now.survey.values
    found = np.full(values.shape, np.nan)
    for earlier in reversed(surveys):
        age = (now.day - earlier.day).days if now.day and earlier.day else 0
        if age >= days:
            found = np.where(np.isnan(found), (values - earlier.survey.values) / age, found)
            if not (np.isnan(found) & np.isfinite(values)).any():
                break
    return found


def latest(surveys: Sequence[Placed]) -> list[Placed]:
    """The last survey, then any that cannot be placed in time and so may be later."""
    timed = [each for each in surveys if each.day or each.survey.fitted]
    return [*timed[-1:], *(each for each in surveys if not (each.day or each.survey.fitted))]


def when(survey: Visit, data: Dataset) -> str:
    """A survey's date and stage, as far as they are known."""
    words = [f"on {survey.date}"] if survey.date else []
    if survey.fitted:
        words.append(f'at stage "{data.stages[survey.stages[0]]}"')
    return " ".join(words) or f'in "{survey.name}"'
