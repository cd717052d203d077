"""A problem's readings and input, sample by sample, as the Kalman filters take them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from backfem.core.data.observations import Excitation
from backfem.core.protocols.problem import Problem
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Array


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

    @classmethod
    def of(cls, problem: Problem, space: StateSpace, steps: int | None = None) -> Self:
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
        return cls(readings, least, drives, np.append(across[0, 0], across[:, -1]), data.dt)

    def until(self, stop: int) -> Self:
        drives, loads = self.drives[: stop - 1], self.loads[:stop]
        return replace(self, readings=self.readings[:stop], drives=drives, loads=loads)

    def mean_squares(self, values: Array) -> Array:
        """For each sensor, over the steps at which it was read; 0 if there are none."""
        read = np.isfinite(self.readings)
        return np.where(read, values**2, 0).sum(axis=0) / np.maximum(read.sum(axis=0), 1)
