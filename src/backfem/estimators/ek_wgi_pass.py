"""One pass of the extended Kalman filter over a record, on states and unknowns together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.observations import Excitation
from backfem.core.parameters import Parameters
from backfem.core.problem import Problem
from backfem.core.statespace import StateSpace
from backfem.core.types import Array
from backfem.estimators import ek_wgi_kernel as kernel
from backfem.estimators.linearise import linearised


@dataclass(frozen=True)
class Belief:
    """The unknowns' mean and covariance in free coordinates, and each sensor's noise variance."""

    mean: Array
    covariance: Array
    noise: Array


@dataclass(frozen=True)
class Tuning:
    """What keeps the filter from trusting its linearisation too far. Zeros give the plain filter.

    `forget` is the weight of each new residual in the running estimate of a sensor's noise.
    `doubt` is the process noise on the states, as a share of the variance that the unknowns'
    errors add to them in one step. `input_noise` is white noise on the input, in its own unit.
    """

    forget: float = 0.0
    doubt: float = 0.0
    input_noise: float = 0.0


@dataclass(frozen=True)
class Record:
    """Readings (steps, sensors), NaN where not fitted, and the input across each step.

    `least` is the least variance of each sensor's noise.
    """

    readings: Array
    least: Array
    drives: Array
    dt: float

    @classmethod
    def of(cls, problem: Problem, space: StateSpace) -> Self:
        """Any band filter is applied to the input too, which is exact for a linear model."""
        data = problem.data
        assert data.dt is not None
        stop = max(int(np.flatnonzero(data.used[each.name])[-1]) for each in data.fitted) + 1
        readings = np.full((stop, len(space.sensors)), np.nan)
        least = np.ones(len(space.sensors))
        for each in data.fitted:
            column, measured = space.sensors.index(each.name), data.measured[each.name][:stop]
            readings[: len(measured), column] = measured
            # Readings without noise would leave the covariance to rounding errors.
            least[column] = max((each.std or 0.0) ** 2, 1e-6 * np.nanmean(measured**2), 1e-200)
        excitation = problem.excitation or Excitation(np.zeros(stop), data.dt)
        if data.filter:
            excitation = replace(excitation, samples=data.filter.apply(excitation.samples))
        drives = excitation.drives(max(space.drive_points, 2))[: stop - 1]
        return cls(readings, least, drives, data.dt)

    def until(self, stop: int) -> Self:
        return replace(self, readings=self.readings[:stop], drives=self.drives[: stop - 1])

    def mean_squares(self, values: Array) -> Array:
        """For each sensor, over the steps at which it was read; 0 if there are none."""
        read = np.isfinite(self.readings)
        return np.where(read, values**2, 0).sum(axis=0) / np.maximum(read.sum(axis=0), 1)


@dataclass(frozen=True)
class Pass:
    """The belief at the end, the free coordinates at each step, and each sensor's r of eq. 26."""

    end: Belief
    path: Array
    errors: Array


def filter_pass(
    space: StateSpace, parameters: Parameters, record: Record, start: Belief, tuning: Tuning
) -> Pass:
    """Filter the record from the model's initial state. Raises `ModelFailure` on a blow-up."""
    count, table = len(space.states), _table(parameters, start)
    jacobians = linearised(space, np.where(parameters.logarithmic, 0.0, parameters.spread))
    mean = np.concatenate([space.initial(), start.mean])
    covariance = np.zeros((len(mean), len(mean)))
    covariance[count:, count:] = start.covariance
    noise = np.array([record.least, start.noise])
    state, free, values = mean[:count], mean[count:], table[kernel.VALUE]
    fitted, path = record.readings.copy(), np.empty((len(record.readings), len(free)))
    loads = np.append(record.drives[0, 0], record.drives[:, -1]).tolist()
    drives = np.ascontiguousarray(record.drives[:, : space.drive_points])
    step: tuple[Array, Array] = state.copy(), np.eye(count, len(mean))
    push: Array = np.zeros(count)
    with np.errstate(all="ignore"):
        for k, (load, row) in enumerate(zip(loads, fitted, strict=True)):
            if k:
                step = jacobians.step_jacobian(state, values, drives[k - 1])
            seen = jacobians.observe_jacobian(step[0], values, load)
            if k and tuning.input_noise:
                shaken = space.step(state[None], values[None], drives[k - 1] + tuning.input_noise)
                push = shaken[0] - step[0]
            if not kernel.assimilate(
                mean, covariance, table, noise, step, seen, row, push, tuning.forget, tuning.doubt
            ):
                raise ModelFailure(f"the filter blew up at {k * record.dt:.3g} s")
            path[k] = free
        residuals = record.mean_squares(record.readings - fitted)
        sizes = record.mean_squares(fitted)
    end = Belief(free.copy(), covariance[count:, count:].copy(), residuals)
    return Pass(end, path, residuals[sizes > 0] / sizes[sizes > 0])


def _table(parameters: Parameters, start: Belief) -> Array:
    values = parameters.to_natural(start.mean)
    table = np.empty((6, len(parameters)))
    table[kernel.VALUE], table[kernel.SLOPE] = values, parameters.slope(start.mean)
    table[kernel.SIGN] = np.sign(values) * parameters.logarithmic
    table[kernel.LOWER], table[kernel.UPPER] = parameters.lower, parameters.upper
    # An unknown that is held has no variance, and gains none.
    table[kernel.DRIFT] = parameters.drift**2 * (np.diag(start.covariance) > 0)
    return table
