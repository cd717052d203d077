"""`[[alerts]]`: the limits that readings and forecasts are held against."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from backfem.core.data.observations import Dataset, Observation, Visit
from backfem.core.errors import InputError
from backfem.core.settings import Count, Name, Real, Settings, position
from backfem.core.types import Array, Mask

Colour = Literal["amber", "red"]


@dataclass(frozen=True)
class Reading:
    """The worst that a survey shows to an alert, in the limit's unit."""

    survey: Visit
    place: int
    value: float


class Alert(Settings):
    """One of `[[alerts]]`: a limit on a `sensor`, in its unit, or on an unknown or derived `value`.

    It is passed `when` the magnitude is "beyond" the limit, or the signed value "above" or
    "below" it, at the place `at` or else anywhere along the sensor. A limit that is given by
    stage holds up to the end of the stage named. With `rate_over`, it is on the change a day
    since the latest survey that is at least so many days older.
    """

    name: Name | None = None
    sensor: Name | None = None
    value: Name | None = None
    limit: Real | dict[Name, Real]
    when: Literal["beyond", "above", "below"] = "beyond"
    at: Real | Name | tuple[Real, Real] | None = None
    colour: Colour = "red"
    rate_over: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _takes_the_colour_of_its_name(cls, table: Any) -> Any:
        named = isinstance(table, dict) and str(table.get("name")).casefold() == "amber"
        return {"colour": "amber"} | table if named else table

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.sensor is None) == (self.value is None):
            raise ValueError("An alert watches one thing. Give either `sensor` or `value`.")
        if self.value and self.at is not None:
            raise ValueError("Only a sensor has places. Remove `at`.")
        if self.value and (self.rate_over or isinstance(self.limit, dict)):
            raise ValueError("Only a sensor has stages and rates. Give one `limit` alone.")
        if not self._limits:
            raise ValueError("The limit names no stage. Give a number, or one for each stage.")
        if self.when == "beyond" and min(self._limits) <= 0:
            raise ValueError('A limit on a magnitude must be positive. Or add when = "below".')
        return self

    @property
    def _limits(self) -> list[float]:
        return list(self.limit.values()) if isinstance(self.limit, dict) else [self.limit]

    @property
    def title(self) -> str:
        limits = ", ".join(f"{each:g}" for each in self._limits) + " a day" * bool(self.rate_over)
        return self.name or f"{self.sensor or self.value} {self.when} {limits}"

    @property
    def sign(self) -> float:
        return -1.0 if self.when == "below" else 1.0

    def limit_at(self, row: int, stages: Sequence[str]) -> float:
        """The limit while the stage of this number is under way, and at its end."""
        if not isinstance(self.limit, dict):
            return self.limit
        named = sorted((position(name, stages, "stage"), to) for name, to in self.limit.items())
        return next((limit for last, limit in named if row <= last), named[-1][1])

    def severity(self, values: Array) -> Array:
        """Values turned so that a larger one is worse."""
        return np.abs(values) if self.when == "beyond" else values * self.sign

    def passed(self, severities: Array, row: int = 0, stages: Sequence[str] = ()) -> Mask:
        """NaN is a stage that cannot stand, which has passed every limit."""
        return ~(severities <= self.sign * self.limit_at(row, stages))

    def check(self, data: Dataset) -> None:
        """Refuse a limit that could never be held against these sensors."""
        if not self.sensor:
            return
        each, _ = self.watched(data)
        self.limit_at(0, data.stages)
        surveys = data.surveys(each)
        if self.rate_over and (not data.stages or any(s.date is None for s in surveys)):
            mend = "Head each survey with its date, or give each stage its `date`."
            raise InputError(f'"{each.name}" has readings with no date, and so no rate', mend)

    def watched(self, data: Dataset) -> tuple[Observation, Mask]:
        """The sensor, and which of its places count. Raises `InputError` if there are none."""
        names = [each.name for each in data.observations]
        each = data.observations[position(self.sensor or "", names, "sensor")]
        sensor, count = each.sensor, each.readings.shape[-1]
        if self.at is None:
            return each, np.ones(count, dtype=bool)
        if sensor.labels:
            return each, np.arange(count) == position(str(self.at), sensor.labels, "place")
        places = sensor.at.reshape(count, -1)
        if not isinstance(self.at, str) and np.size(self.at) == places.shape[1]:
            chosen = np.abs(places - self.at).max(axis=1) < 1e-6
            if chosen.any():
                return each, chosen
        mend = "Give one of its places (a level as its depth), or leave `at` out to watch them all."
        raise InputError(f'"{each.name}" has no place at {self.at}', mend)

    def readings(self, data: Dataset) -> list[Reading]:
        """What each survey shows, fitted or not."""
        each, places = self.watched(data)
        surveys, found = data.surveys(each), []
        for survey in surveys:
            values = rates(survey, surveys, self.rate_over) if self.rate_over else survey.values
            values = np.where(places, values / each.scale, np.nan)
            if np.isfinite(values).any():
                place = int(np.nanargmax(self.severity(values)))
                found.append(Reading(survey, place, float(values[place])))
        return found

    def passings(self, data: Dataset) -> list[Reading]:
        """The readings that passed the limit of their day."""
        return [e for e in self.readings(data) if self.passes(e, row_of(e.survey, data), data)]

    def stands(self, data: Dataset) -> bool:
        """A movement stays passed until its limit is raised, and a rate until its place slows."""
        readings = self.readings(data)
        row = row_of(readings[-1].survey, data) if readings else 0
        if not self.rate_over:
            passings = self.passings(data)
            return any(self.passes(e, max(row, row_of(e.survey, data)), data) for e in passings)
        each, places = self.watched(data)
        surveys, latest = data.surveys(each), np.full(len(places), np.nan)
        for survey in surveys:
            found = rates(survey, surveys, self.rate_over)
            latest = np.where(np.isfinite(found), found, latest)
        known = latest[places & np.isfinite(latest)] / each.scale
        return bool(self.passed(self.severity(known), row, data.stages).any())

    def passes(self, reading: Reading, row: int, data: Dataset) -> bool:
        return bool(self.passed(self.severity(np.array(reading.value)), row, data.stages))


def row_of(survey: Visit, data: Dataset) -> int:
    """The stage that a survey shows, or that was under way.

    One that cannot be placed among the stages was made before those that are still to come.
    """
    first, last = survey.stages
    return max(last if last - first < 2 else min(last, data.steps_seen), 0)


def rates(survey: Visit, surveys: Sequence[Visit], days: int = 1) -> Array:
    """Each place's change a day, since it was last read at least so many days earlier."""
    found = np.full(survey.values.shape, np.nan)
    for earlier in reversed(surveys):
        age = (survey.date - earlier.date).days if survey.date and earlier.date else 0
        if age >= days:
            found = np.where(np.isnan(found), (survey.values - earlier.values) / age, found)
            if not (np.isnan(found) & np.isfinite(survey.values)).any():
                break
    return found
