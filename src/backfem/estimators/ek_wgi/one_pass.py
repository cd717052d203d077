"""One pass of the extended Kalman filter over a record, on states and unknowns together."""

from dataclasses import dataclass

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.protocols.statespace import StateSpace
from backfem.core.types import Array
from backfem.estimators.ek_wgi import kernel
from backfem.estimators.filter_record import Record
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
    noise = np.array([record.least, start.noise, np.zeros_like(start.noise)])
    state, free, values = mean[:count], mean[count:], table[kernel.VALUE]
    fitted, path = record.readings.copy(), np.empty((len(record.readings), len(free)))
    push = np.zeros(count)
    shares = float(tuning.forget), float(tuning.doubt)
    carried = (mean, covariance, table, noise, push, *shares, *kernel.scratch(count, len(mean)))
    samples = jacobians.linearise(state, values, record.drives, record.loads)
    with np.errstate(all="ignore"):
        for k, (step, seen) in enumerate(samples):
            if k and tuning.input_noise:
                drive = record.drives[k - 1] + tuning.input_noise
                push[:] = space.step(state[None], values[None], drive)[0] - step[:, 0]
            if not kernel.assimilate(fitted[k], step, seen, *carried):
                raise ModelFailure(f"the filter blew up at {k * record.dt:.3g} s")
            path[k] = free
        residuals = record.mean_squares(record.readings - fitted)
        sizes = record.mean_squares(fitted)
        measured = record.noise(record.readings - fitted, noise[kernel.LEVERAGE])
    end = Belief(free.copy(), covariance[count:, count:].copy(), measured)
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
