"""Sensors, their readings, and the excitation."""

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from backfem.core.data.operators import Baseline, Chain, Filter, Operator, Toe
from backfem.core.data.parameters import LARGEST_STD
from backfem.core.data.signal import Band, bridged, upsample
from backfem.core.errors import InputError
from backfem.core.types import Array, Mask


@dataclass(frozen=True)
class Sensor:
    """What a model must know to predict one sensor.

    `at` is the first column of the sensor's table: places (n,), or (n, 2) for x and y, or a
    record's times. `labels` are places given by name, such as struts; `at` then counts them.
    `place` holds the model's own keys for a sensor, such as `depth` or `storey`, and `column`
    the name of its column in a table that several sensors share. `at_unit` is the unit that a
    plain table states for its first column, which is not converted.
    """

    name: str
    quantity: str = ""
    at: Array = field(default_factory=lambda: np.empty(0))
    labels: tuple[str, ...] = ()
    place: Any = None
    column: str = ""
    at_unit: str = ""


@dataclass(frozen=True)
class Excitation:
    """The input record, unfiltered, in the model's units. Its first sample is time zero.

    `velocity` is the ground's velocity as recorded, if `samples` were derived from it.
    """

    samples: Array
    dt: float
    quantity: Literal["acceleration", "force"] = "acceleration"
    storey: str | None = None
    motion: Literal["within", "outcrop"] | None = None
    velocity: Array | None = None

    def drives(self, points: int) -> Array:
        """The band-limited input at `points` instants across each step: (steps - 1, points)."""
        if points == 1:
            return self.samples[:-1, None].copy()
        fine = upsample(self.samples, points - 1)
        return np.lib.stride_tricks.sliding_window_view(fine, points)[:: points - 1].copy()


@dataclass(frozen=True)
class Visit:
    """One survey of a staged sensor, fitted or not, in the model's units.

    The works then stood between the ends of the two `stages`, where -1 is before they began. A
    survey that is `fitted` shows one stage, and goes into that row of the sensor's readings. If its
    `date` breaks the site's routine, `likely` is the day that would not have.
    """

    name: str
    values: Array
    stages: tuple[int, int]
    date: datetime.date | None = None
    fitted: bool = True
    likely: datetime.date | None = None


@dataclass(frozen=True)
class Observation:
    """One sensor's readings, unfiltered, in the model's units, with NaN where one is missing.

    `readings` is (stages, places) for a staged sensor, and otherwise (steps,). It covers every
    step, read or not. `std` is the noise in the model's units; None has it estimated. A reading
    in the sensor's own `unit`, times `scale`, is in the model's units. `reference` is the place
    that the readings are measured from, and `baseline` the stage at which they were zeroed.
    `headings` are those of a plain table's places and readings, for pictures. `surveys` are all
    that a staged sensor's files hold.
    """

    sensor: Sensor
    readings: Array
    std: float | None = None
    white: bool = False
    fit: bool = True
    unit: str = ""
    scale: float = 1.0
    reference: int | None = None
    baseline: int | None = None
    headings: tuple[str, str] = ("", "")
    surveys: tuple[Visit, ...] = ()

    def __post_init__(self) -> None:
        if self.std and not 1 / LARGEST_STD <= self.std <= LARGEST_STD:
            cause = f"a noise of {self.std / self.scale:g} is beyond the reach of the arithmetic"
            mend = (
                "Give the sensor's accuracy in its own unit, or leave it out to have it estimated."
            )
            raise InputError(cause, mend, where=f'observations["{self.name}"].std')

    @property
    def name(self) -> str:
        return self.sensor.name

    @property
    def informative(self) -> Mask:
        """False where a reading is zero by definition, and says nothing of model or noise."""
        mask = np.ones(self.readings.shape, dtype=bool)
        if self.reference is not None:
            mask[:, self.reference] = False
        if self.baseline is not None:
            mask[self.baseline] = False
        return mask


@dataclass(frozen=True)
class Dataset:
    """All observations, and how computed readings are compared with them.

    Staged data have `stages`, records have `dt`, and plain tables have neither.
    """

    observations: tuple[Observation, ...]
    stages: tuple[str, ...] = ()
    dt: float | None = None
    band: tuple[float, float] | None = None
    window: tuple[float, float] | None = None
    stage_dates: tuple[datetime.date | None, ...] = ()

    @cached_property
    def steps(self) -> int:
        """The number of stages, samples or rows."""
        return max((len(each.readings) for each in self.observations), default=len(self.stages))

    @cached_property
    def filter(self) -> Band | None:
        return Band(*self.band, self.dt) if self.band and self.dt else None

    @cached_property
    def measured(self) -> dict[str, Array]:
        """Each sensor's readings as they are fitted: filtered, and NaN outside the window."""
        return {each.name: self._measured(each) for each in self.observations}

    @cached_property
    def used(self) -> dict[str, Mask]:
        """Which readings of each sensor are compared with the model."""
        return {
            each.name: np.isfinite(self.measured[each.name]) & each.informative
            for each in self.observations
        }

    @property
    def dates(self) -> set[datetime.date]:
        """The days on which any sensor was surveyed."""
        return {survey.date for each in self.observations for survey in each.surveys if survey.date}

    def surveys(self, observation: Observation) -> tuple[Visit, ...]:
        """Every reading of a sensor, fitted or not. A record or a plain table is one survey."""
        if observation.surveys:
            return observation.surveys
        rows = enumerate(np.atleast_2d(observation.readings))
        names = self.stages or ("",)
        return tuple(Visit(names[n], row, (n, n)) for n, row in rows if np.isfinite(row).any())

    def could_be_read(self, observation: Observation) -> Mask:
        """Which readings of a sensor would be compared, if it had them all."""
        return observation.informative & self._in_window(observation.readings.shape)

    @cached_property
    def fitted(self) -> tuple[Observation, ...]:
        """The observations that enter the fit."""
        return tuple(each for each in self.observations if each.fit and self.used[each.name].any())

    @cached_property
    def steps_read(self) -> int:
        """The number of steps up to the last reading that enters the fit; 0 if none does."""
        rows = (np.nonzero(self.used[each.name])[0] for each in self.fitted)
        return max((int(each[-1]) + 1 for each in rows), default=0)

    @cached_property
    def steps_seen(self) -> int:
        """The same for any sensor, fitted or not. The stages after these are still to come."""
        return max(
            (int(np.nonzero(m)[0].max(initial=-1)) + 1 for m in self.used.values()), default=0
        )

    def needed(self, stop: int) -> int:
        """How many steps the model must run to be compared over the first `stop`."""
        baselines = [each.baseline + 1 for each in self.fitted if each.baseline is not None]
        reach = self.filter.reach if self.filter else 0
        return min(self.steps, max([stop + reach, *baselines]))

    def operator(self, observation: Observation) -> Chain:
        """The steps from a model's output to what this sensor would report."""
        steps: list[Operator] = []
        if observation.reference is not None:
            steps.append(Toe(observation.reference))
        if observation.baseline is not None:
            steps.append(Baseline(observation.baseline))
        if self.filter:
            steps.append(Filter(self.filter, observation.readings))
        return Chain(tuple(steps))

    def as_read(self, observation: Observation, computed: Array) -> Array:
        """These steps are linear, so trailing axes may hold runs and derivatives alike."""
        return self.operator(observation).apply(computed)

    def _measured(self, observation: Observation) -> Array:
        readings = observation.readings
        present = np.isfinite(readings)
        if self.filter and present.any():
            readings = self.filter.apply(bridged(readings))
        return np.where(present & self._in_window(readings.shape), readings, np.nan)

    def _in_window(self, shape: tuple[int, ...]) -> Mask:
        if not (self.window and self.dt):
            return np.ones(shape, dtype=bool)
        steps = np.arange(shape[0])
        first, last = self.window[0] / self.dt - 1e-6, self.window[1] / self.dt + 1e-6
        return (steps >= first) & (steps <= last)
