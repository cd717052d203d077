"""A problem's readings and input, sample by sample, as the Kalman filters take them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Array
from backfem.inference.misfit import Misfit
from backfem.inference.noise.size import NoiseSize

_FIRST_NOISE = 0.1
"""The share of a sensor's mean square that is taken for noise, until a pass has measured it."""


@dataclass(frozen=True)
class Record:
    """Readings (steps, sensors), NaN where not fitted, and the input across each step.

    `least` is the least variance of each sensor's noise. `loads` is the input at each sample.
    """

    readings: Array
    least: Array
    drives: Array
    loads: Array
    dt: float
    sensors: tuple[str, ...]
    size: NoiseSize

    @classmethod
    def of(
        cls, problem: Problem, space: StateSpace, misfit: Misfit, steps: int | None = None
    ) -> Self:
        """Up to the last fitted reading, or else `steps` samples, so that a filter forecasts.

        Any band filter is applied to the input too, which is exact for a linear model.
        """
        data, steps = problem.data, steps or problem.data.steps_read
        assert data.dt is not None
        readings = np.full((steps, len(space.sensors)), np.nan)
        least = np.ones(len(space.sensors))
        for each in data.fitted:
            column, measured = space.sensors.index(each.name), data.measured[each.name][:steps]
            readings[: len(measured), column] = measured
            # Readings without noise would leave the covariance to rounding errors.
            least[column] = max((each.std or 0.0) ** 2, 1e-6 * np.nanmean(measured**2), 1e-200)
        excitation = problem.excitation or Excitation(np.zeros(steps), data.dt)
        if data.fitted and data.filter:
            excitation = replace(excitation, samples=data.filter.apply(excitation.samples))
        across = excitation.drives(max(space.drive_points, 2))[: steps - 1]
        drives = np.ascontiguousarray(across[:, : space.drive_points])
        loads = np.append(across[0, 0], across[:, -1])
        return cls(readings, least, drives, loads, data.dt, space.sensors, NoiseSize(misfit))

    def until(self, stop: int) -> Self:
        drives, loads = self.drives[: stop - 1], self.loads[:stop]
        size = NoiseSize(self.size.misfit.between(0, stop))
        return replace(self, readings=self.readings[:stop], drives=drives, loads=loads, size=size)

    @property
    def fitted(self) -> list[int]:
        """The columns that have readings, in the order of `size`."""
        return [self.sensors.index(name) for name in self.size.misfit.used]

    @property
    def first_noise(self) -> Array:
        return np.maximum(_FIRST_NOISE * self.mean_squares(self.readings), self.least)

    def noise(self, residuals: Array, leverage: Array) -> Array:
        """Each sensor's variance, from what a pass left of its readings after each update.

        A reading's leverage is the share of its innovation that the update took in. `leverage` has
        each sensor's sum of those.
        """
        noise, fitted = self.least.copy(), self.fitted
        squares = np.nansum(residuals**2, axis=0)
        noise[fitted] = self.size.observed(squares[fitted], leverage[fitted] * self.size.share) ** 2
        return np.maximum(noise, self.least)

    def reported(self, noise: Array) -> dict[str, float]:
        """The standard deviation of each fitted sensor, for these variances."""
        return self.size.reported(np.sqrt(noise[self.fitted]))

    def mean_squares(self, values: Array) -> Array:
        """For each sensor, over the steps at which it was read; 0 if there are none."""
        read = np.isfinite(self.readings)
        return np.where(read, values**2, 0).sum(axis=0) / np.maximum(read.sum(axis=0), 1)
