"""The model and the readings of `backfem.estimate`, from what a script has at hand."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backfem.case.schema.validation import validate
from backfem.core.data.observations import Dataset, Excitation, Observation, Sensor
from backfem.core.errors import InputError
from backfem.core.protocols.model import ForwardModel
from backfem.core.settings import position
from backfem.core.types import Array, Prediction, Values
from backfem.execution.guard import accepts, calling
from backfem.observe.schema import SignalTable


@dataclass(frozen=True)
class _Function:
    """`function(values)` or `function(values, at)`. For one sensor it may return a bare array."""

    function: Callable[..., Any]
    sensors: Sequence[str]
    at: Mapping[str, Array] | None

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        places = [] if self.at is None else [{name: at.copy() for name, at in self.at.items()}]
        with calling(self.function):
            given = self.function(values, *places)
        bare = len(self.sensors) == 1 and given is not None and not isinstance(given, Mapping)
        return {self.sensors[0]: given} if bare else given


def as_model(
    given: Any, sensors: Sequence[str], at: Mapping[str, Array] | None = None
) -> ForwardModel:
    """`at` are the sensors' places, if they are known."""
    if isinstance(given, ForwardModel) and not inspect.isclass(given):
        return given
    if callable(given) and not inspect.isclass(given):
        if accepts(given, 1):
            return _Function(given, sensors, None)
        if accepts(given, 2) and at is not None:
            return _Function(given, sensors, at)
    mend = (
        "Give an object with a method predict(values, steps=None), a function of `values`, or "
        "with `at` or `dt` a function of `values` and `at`."
    )
    raise InputError("this is not a forward model", mend, where="model")


def dataset(
    readings: Mapping[str, ArrayLike],
    std: Mapping[str, float] | float | None,
    white: bool,
    at: Mapping[str, ArrayLike] | ArrayLike | None,
    check: Collection[str],
    dt: float | None,
    signal: Mapping[str, Any],
) -> Dataset:
    if not isinstance(readings, Mapping):
        mend = 'Give a dict of arrays by sensor name, such as {"gauge": values}.'
        raise InputError("the sensors are not named", mend, where="readings")
    levels, places = _by_sensor(std, readings, "std"), _by_sensor(at, readings, "at")
    checks = [check] if isinstance(check, str) else list(check)
    for name in checks:
        position(name, readings, "sensor", "check")
    for level in levels.values():
        if level is not None and not (isinstance(level, Real) and 0 < float(level) < np.inf):
            mend = "Give one positive number for each sensor."
            raise InputError(f"{str(level)[:40]} is not a noise level", mend, where="std")
    if dt is not None and not (isinstance(dt, Real) and 0 < dt < np.inf):
        raise InputError(f"{dt} is not a time step", "Give a positive one.", where="dt")
    if dt and at is not None:
        raise InputError("`dt` gives a record's times", "Leave it out.", where="at")
    observations = []
    for name, given in readings.items():
        values = array(given, f'readings["{name}"]', (1,) if dt else (1, 2))
        own: Array = np.arange(values.shape[-1]) * (dt or 1.0)
        if places.get(name) is not None:
            own = array(places[name], f'at["{name}"]', (1,))
        if len(own) != values.shape[-1] or np.isnan(own).any():
            mend = "Give each its place."
            raise InputError("it does not match the readings", mend, where=f'at["{name}"]')
        sensor, fit = Sensor(name, at=own), name not in checks
        observations.append(Observation(sensor, values, levels.get(name), white, fit))
    steps = {each.readings.shape[: 1 if dt else -1] for each in observations}
    if len(steps) > 1:
        mend = "Give every sensor the same stages or samples, with NaN where it was not read."
        raise InputError("the sensors differ in shape", mend, where="readings")
    count = sum(next(iter(steps), ()))
    if dt:
        table = _signal(signal, dt, count)
        return Dataset(tuple(observations), (), dt, table.band, table.window)
    for key in signal:
        raise InputError("this is for records", "Give `dt`, or leave it out.", where=key)
    return Dataset(tuple(observations), tuple(f"stage {n + 1}" for n in range(count)))


def _by_sensor(given: Any, sensors: Collection[str], where: str) -> dict[str, Any]:
    """One value for all, or a dict of them."""
    for name in given if isinstance(given, Mapping) else ():
        position(name, sensors, "sensor", where)
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(sensors, given)


def _signal(given: Mapping[str, Any], dt: float, samples: int) -> SignalTable:
    table = validate(SignalTable, given, "")
    if table.band and table.band[1] >= 0.5 / dt:
        cause = f"it reaches half the sampling rate, which is {0.5 / dt:g} Hz"
        raise InputError(cause, "Lower its upper end.", where="band")
    if table.window and table.window[0] >= (samples - 1) * dt:
        cause = f"it starts after the readings end, at {(samples - 1) * dt:g} s"
        raise InputError(cause, "Count from the first sample.", where="window")
    return table


def excitation_of(samples: ArrayLike | None, data: Dataset) -> Excitation | None:
    if samples is None:
        return None
    values = array(samples, "excitation", (1,))
    if data.dt is None or len(values) != data.steps or np.isnan(values).any():
        mend = "Give `dt`, and a number for every sample of the readings."
        raise InputError("it does not match the readings", mend, where="excitation")
    return Excitation(values, data.dt)


def array(given: ArrayLike, where: str, dimensions: tuple[int, ...]) -> Array:
    try:
        values: Array = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"this is not an array of numbers ({error})", where=where) from error
    if values.ndim not in dimensions or not values.size:
        mend = "Give (stages, places) or (rows,), or (samples,) with dt."
        raise InputError(f"shape {values.shape} is not allowed", mend, where=where)
    if np.isinf(values).any():
        raise InputError("a value is infinite", "Write NaN for a missing one.", where=where)
    return values
