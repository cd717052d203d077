"""`[[alerts]]`: the limits that readings and forecasts are held against."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from backfem.core.data.observations import Dataset, Observation
from backfem.core.errors import InputError
from backfem.core.settings import Count, Name, Real, Settings, position
from backfem.core.types import Array, Mask

Colour = Literal["amber", "red"]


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

    def severity(self, values: Array | float) -> Array:
        """Values turned so that a larger one is worse."""
        return np.abs(values) if self.when == "beyond" else np.multiply(values, self.sign)

    def passed(self, values: Array | float, row: int = 0, stages: Sequence[str] = ()) -> Mask:
        """NaN is a stage that cannot stand, which has passed every limit."""
        return ~(self.severity(values) <= self.sign * self.limit_at(row, stages))

    def peaks(self, values: Array) -> Array:
        """The worst along the first axis. Of a magnitude, that has no sign."""
        return self.sign * self.severity(values).max(axis=0)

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
