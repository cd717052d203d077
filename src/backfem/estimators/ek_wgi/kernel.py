"""The compiled arithmetic of one step of the extended Kalman filter (eqs. 21 to 23).

The joint state is the model's n states, then the p unknowns in free coordinates. `table` has a
column for each unknown, and `noise` one for each sensor; their rows are named below.
"""

import math

import numpy as np
from numba import njit

from backfem.core.types import Array

VALUE, SLOPE, SIGN, LOWER, UPPER, DRIFT = range(6)
"""The value in the model's units, its derivative by the free coordinate, its sign if that
coordinate is a logarithm (otherwise 0), the coordinate's bounds, and its variance per step."""

LEAST, RECENT = range(2)
"""A sensor's least variance, and the mean square of its recent residuals."""

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_part = njit(no_cfunc_wrapper=True, no_cpython_wrapper=True, **_OPTIONS)


@_part
def _free_slopes(jacobian: Array, table: Array) -> Array:
    """A Jacobian by the parameters' values, as one by their free coordinates."""
    rows, size = jacobian.shape
    first = size - table.shape[1]
    slopes = np.empty((rows, size))
    for i in range(rows):
        for j in range(size):
            slopes[i, j] = jacobian[i, j] * (table[SLOPE, j - first] if j >= first else 1.0)
    return slopes


@_part
def _propagate(
    covariance: Array, transition: Array, table: Array, push: Array, doubt: float
) -> None:
    """P = Φ·P·Φᵀ + Q, where only the states' rows of Φ differ from the identity's."""
    count, size = transition.shape
    moved = np.dot(transition, covariance)
    corner = np.dot(moved, transition.T)
    for i in range(count):
        for j in range(count):
            covariance[i, j] = 0.5 * (corner[i, j] + corner[j, i]) + push[i] * push[j]
        for j in range(count, size):
            covariance[i, j] = covariance[j, i] = moved[i, j]
            covariance[i, i] += doubt * transition[i, j] ** 2 * covariance[j, j]
    for j in range(count, size):
        covariance[j, j] += table[DRIFT, j - count]


@_part
def _update(
    shift: Array, covariance: Array, slopes: Array, residuals: Array, noise: Array, forget: float
) -> None:
    """Take in the readings one at a time, so that a missing one is simply passed over."""
    size = len(shift)
    gain = np.empty(size)
    for sensor in range(len(residuals)):
        innovation = residuals[sensor]
        if math.isnan(innovation):
            continue
        for j in range(size):
            gain[j] = 0.0
        for i in range(size):
            if slopes[sensor, i] != 0:
                innovation -= slopes[sensor, i] * shift[i]
                for j in range(size):
                    gain[j] += slopes[sensor, i] * covariance[i, j]
        own = 0.0
        for j in range(size):
            own += slopes[sensor, j] * gain[j]
        variance = max(noise[LEAST, sensor], noise[RECENT, sensor])
        # This share of the innovation's square is, on average, the reading's own noise.
        square = innovation**2 * variance / (own + variance)
        noise[RECENT, sensor] += forget * (square - noise[RECENT, sensor])
        scale = 1 / math.sqrt(own + max(variance, noise[RECENT, sensor]))
        for j in range(size):
            gain[j] *= scale
            shift[j] += gain[j] * innovation * scale
        for i in range(size):
            along = gain[i]
            for j in range(size):
                covariance[i, j] -= along * gain[j]


@njit(cache=True, nogil=True, **_OPTIONS)
def assimilate(
    mean: Array,
    covariance: Array,
    table: Array,
    noise: Array,
    step: tuple[Array, Array],
    observation: tuple[Array, Array],
    readings: Array,
    push: Array,
    forget: float,
    doubt: float,
) -> bool:
    """Advance the first four arrays, in place, by one sample. False if the filter blew up.

    `step` is the next state with its Jacobian, and `observation` the readings computed there with
    theirs. Each of `readings` is replaced by its value at the updated state. `push` is what
    one standard deviation of the input's noise adds to the next state.
    """
    count = len(step[0])
    _propagate(covariance, _free_slopes(step[1], table), table, push, doubt)
    slopes = _free_slopes(observation[1], table)
    shift = np.zeros(len(mean))
    total = 0.0
    for sensor in range(len(readings)):
        readings[sensor] -= observation[0][sensor]
    _update(shift, covariance, slopes, readings, noise, forget)
    for sensor in range(len(readings)):
        fitted = observation[0][sensor]
        for j in range(len(shift)):
            fitted += slopes[sensor, j] * shift[j]
        readings[sensor] = fitted
        total += fitted
    for i in range(count):
        mean[i] = step[0][i] + shift[i]
        total += mean[i]
    for j in range(table.shape[1]):
        free = min(max(mean[count + j] + shift[count + j], table[LOWER, j]), table[UPPER, j])
        mean[count + j] = table[VALUE, j] = free
        if table[SIGN, j]:
            table[VALUE, j] = table[SLOPE, j] = table[SIGN, j] * math.exp(free)
        total += shift[count + j] + covariance[count + j, count + j]
    return math.isfinite(total)
