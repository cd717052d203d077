"""The forecast of every sensor of a staged model, from a fit."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from backfem.analysis.fitted import Fitted
from backfem.analysis.forecast.predictive import Linearised, Predictive, groups
from backfem.analysis.forecast.works import mesh_errors, works_of
from backfem.analysis.response import Response, quantiles
from backfem.analysis.thresholds import DRAWS
from backfem.core.data.observations import Observation
from backfem.core.diagnostics import Diagnostic
from backfem.core.result import Findings, Forecast, Result
from backfem.core.types import Array, Mask

_FEWEST_DRAWS, _MOST_VALUES = 400, 1e7
_LARGE_MESH_ERROR = 0.05


class Outlook:
    """What the structure does at each stage. Nothing is computed until it is asked for."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.data, self.response = fitted, fitted.data, fitted.response
        collapse, values = self.response.collapse, [e.readings.size for e in self.data.observations]
        self._standing = collapse.step if collapse else len(self.data.stages)
        self._count = 2 * int(np.clip(_MOST_VALUES / max(values), _FEWEST_DRAWS, DRAWS) / 2)
        self.works = works_of(fitted)

    def draws(self, sensor: Observation) -> Array:
        """(stages, places, draws) in the model's units, with NaN where a stage cannot stand."""
        found = np.full((*sensor.readings.shape, self._count), np.nan)
        if sensor.name in self._from_fitted:
            held_out = not sensor.fit and self.data.used[sensor.name].any()
            predictive = (self._with_held_out if held_out else self._from_fitted)[sensor.name]
            found[: self._standing] = predictive.structure(sensor.name)
            found = self._beyond_linear(sensor.name, found, predictive.unknowns)
        return found

    def of(self, names: Collection[str | None]) -> Fitted:
        """With the forecast of these sensors for its response: samples, and their median."""
        draws = {e.name: self.draws(e) for e in self.data.observations if e.name in names}
        means = {
            n: np.where(np.isnan(self.response.mean[n]), np.nan, band(draws[n])[0]) for n in draws
        }
        response = Response(means, samples=draws, collapse=self.response.collapse, model_error=True)
        return replace(self.fitted, response=response)

    def added_to(self, result: Result) -> Result:
        """The result with each sensor's forecast, and what there is to know of it."""
        found = {e.name: each for e in self.data.observations if (each := self._forecast(e))}
        fits = {n: replace(fit, forecast=found.get(n)) for n, fit in result.observations.items()}
        notes = Findings(diagnostics=tuple(self._notes()) if found else ())
        return replace(result, observations=fits, findings=result.findings + notes)

    def weighed(self, doubt: Diagnostic) -> Diagnostic:
        """A doubt is a mere note where the forecast's own account of the readings explains it."""
        explained = doubt.code == "not-determined" and not self.data.fitted
        if doubt.code == "patterned-residuals" and self._standing:
            each = dict.fromkeys(self._from_fitted.values())
            explained = sum(group.log_odds_of_model_error for group in each) < 0
        return doubt.but(severity="note") if explained else doubt

    def _forecast(self, sensor: Observation) -> Forecast | None:
        """In the sensor's unit, with NaN at the stages that it has read. None if that is all."""
        unread = np.isnan(sensor.readings).all(axis=1)
        if not unread.any():
            return None
        found = np.full((3, *sensor.readings.shape), np.nan)
        found[:, unread] = band(self.draws(sensor)[unread] / sensor.scale)
        found[0, np.isnan(self.response.mean[sensor.name])] = np.nan
        return Forecast(*found)

    def _notes(self) -> Iterator[Diagnostic]:
        data = self.data
        read = {int(row) for e in data.fitted for row in np.nonzero(data.used[e.name])[0]}
        if len(read) < 2:
            words = (
                "With only one stage read, the allowance for model error rests on its priors"
                if read
                else "With no stage read, nothing is estimated. The forecast rests on the first "
                "guesses, their priors, and those of model error"
            ) + ", which were set on simulated excavations. The band narrows as stages are read."
            yield Diagnostic("forecast-from-priors", words, "note" if read else "doubt")
        errors = self._linearised.works.mesh_errors if self._standing else {}
        for name, error in errors.items():
            size = np.nanmax(np.abs(self.response.mean[name]))
            if (largest := np.abs(error).max()) > _LARGE_MESH_ERROR * size > 0:
                words = (
                    f'The mesh may put "{name}" off by {100 * largest / size:.2g} % of its peak. '
                    "The forecast allows for that, and a finer mesh would narrow its band."
                )
                yield Diagnostic("mesh-error", words, "note", name, ("forecast",))

    @cached_property
    def _linearised(self) -> Linearised:
        works, at = replace(self.works, mesh_errors=mesh_errors(self.fitted)), self.fitted.posterior
        return Linearised(self.response, at.parameters, at.mean, self._standing, works)

    @cached_property
    def _from_fitted(self) -> dict[str, Predictive]:
        return self._given({e.name: self.data.used[e.name] & e.fit for e in self.data.observations})

    @cached_property
    def _with_held_out(self) -> dict[str, Predictive]:
        """A sensor that is not fitted moves no other's forecast, but its own starts from it."""
        return self._given(self.data.used)

    def _given(self, used: Mapping[str, Mask]) -> dict[str, Predictive]:
        found: dict[str, Predictive] = {}
        # A sensor has no zero if the works fall before its baseline.
        sensors = [e for e in self.data.observations if (e.baseline or 0) < self._standing]
        for group in groups(sensors, used) if sensors else ():
            predictive = Predictive(self._linearised, group, used, self._count, self.fitted.seed)
            found |= {each.name: predictive for each in group}
        return found

    def _beyond_linear(self, name: str, draws: Array, unknowns: Array) -> Array:
        """Add what runs at samples of the unknowns, or at rival solutions, add to the linear model.

        Each draw takes the remainder of the sample that lies most like it within its own cloud.
        So it also cannot stand where that sample cannot.
        """
        response, posterior = self.response, self.fitted.posterior
        mean = response.mean[name][..., None]
        if response.points is not None:
            shifts, samples = response.points - posterior.mean, response.samples[name]
            remainders = samples - mean - response.slopes[name] @ shifts.T
            if read := min(self.data.steps_read, self._standing):
                # So far the draws follow the readings already.
                remainders[read:] -= remainders[read - 1]
                remainders[:read] = 0.0
            cloud = _standardised(shifts)
            nearest = (2 * _standardised(unknowns) @ cloud.T - np.sum(cloud**2, axis=1)).argmax(1)
            draws = np.where(
                np.isnan(mean), samples[..., nearest], draws + remainders[..., nearest]
            )
        if name in response.rivals:
            offsets = np.concatenate([np.zeros_like(mean), response.rivals[name] - mean], axis=-1)
            generator = np.random.default_rng(self.fitted.seed)
            solutions = generator.multinomial(1, posterior.shares, self._count)
            draws = draws + offsets[..., solutions.argmax(axis=1)]
        return draws


def band(draws: Array) -> Array:
    """The median and the 95 % band along the last axis. The median is of those that stand."""
    ordered = np.sort(draws, axis=-1)
    standing = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(
        ordered, np.concatenate([(standing - 1) // 2, standing // 2], -1), -1
    )
    return np.array([middle.mean(axis=-1), *quantiles(ordered)])


def named(ends: Array) -> dict[str, Any]:
    """A `band` as result.json has it."""
    return dict(zip(("mean", "low", "high"), ends.tolist(), strict=True))


def _standardised(points: Array) -> Array:
    return (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
