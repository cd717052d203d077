"""Measured beside computed readings, in each sensor's own unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from backfem.analysis.response import Response, runs_at
from backfem.core.data.observations import Dataset, Excitation, Observation
from backfem.core.protocols.kinds import Quantity
from backfem.core.result import SensorFit
from backfem.core.types import Array
from backfem.execution.runner import Runner
from backfem.inference.posterior import Posterior


def sensor_fits(
    data: Dataset,
    response: Response,
    posterior: Posterior,
    noise: Mapping[str, float],
    quantities: Mapping[str, Quantity],
) -> dict[str, SensorFit]:
    """`noise` is the estimator's, in the model's units."""
    fits = {}
    for each in data.observations:
        name, sensor = each.name, each.sensor
        measured, computed = data.measured[name], response.mean[name]
        banded = response.has_band(name) and len(posterior.mean) > 0
        low, high = (
            (e / each.scale for e in response.band(name, posterior)) if banded else (None, None)
        )
        level = each.std or noise.get(name) or _rms(residuals(data, response, each))
        fits[name] = SensorFit(
            quantity=sensor.quantity,
            unit=each.unit,
            axes=axes_of(data, each, quantities),
            at=sensor.at,
            measured=measured / each.scale,
            computed=computed / each.scale,
            low=low,
            high=high,
            labels=sensor.labels,
            stages=data.stages,
            fit=each.fit,
            relative_error=relative_error(measured, computed),
            headings=each.headings,
            noise_std=level and level / each.scale,
        )
    return fits


def with_design(
    fits: Mapping[str, SensorFit], data: Dataset, runner: Runner, posterior: Posterior
) -> dict[str, SensorFit]:
    """With what the model gave before any reading, at its first guesses."""
    runs = runs_at(data, runner, posterior, [posterior.parameters.start])
    return {
        e.name: replace(fits[e.name], design=runs[e.name][..., 0] / e.scale)
        for e in data.observations
    }


def axes_of(
    data: Dataset, each: Observation, quantities: Mapping[str, Quantity]
) -> tuple[str, ...]:
    """The names of the columns that place a sensor's readings."""
    quantity = quantities.get(each.sensor.quantity)
    return ("time",) if data.dt else (quantity and quantity.places) or ("at",)


def input_record(data: Dataset, excitation: Excitation | None) -> SensorFit | None:
    if excitation is None:
        return None
    samples = data.filter.apply(excitation.samples) if data.filter else excitation.samples
    unit = "m/s2" if excitation.quantity == "acceleration" else ""
    times = np.arange(len(samples)) * excitation.dt
    return SensorFit(excitation.quantity, unit, ("time",), times, samples, samples, fit=False)


def residuals(data: Dataset, response: Response, each: Observation) -> Array:
    """Measured minus computed, in the readings' shape, with NaN where nothing is compared."""
    difference = data.measured[each.name] - response.mean[each.name]
    return np.where(data.used[each.name], difference, np.nan)


def relative_error(measured: Array, computed: Array) -> float | None:
    """‖computed − measured‖ / ‖measured‖ over the readings present."""
    both = np.isfinite(measured) & np.isfinite(computed)
    size = np.linalg.norm(measured[both])
    return float(np.linalg.norm(computed[both] - measured[both]) / size) if size else None


def _rms(values: Array) -> float | None:
    present = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(present**2))) if len(present) else None


def place_name(each: Observation, index: int) -> str:
    """One of a sensor's places, in words."""
    if each.sensor.labels:
        return each.sensor.labels[index]
    place = np.atleast_1d(each.sensor.at[index])
    words = ", ".join(f"{value:g}" for value in place)
    return words if len(place) == 1 else f"({words})"
