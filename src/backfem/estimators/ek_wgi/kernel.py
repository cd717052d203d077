"""The compiled arithmetic of one step of the extended Kalman filter (eqs. 21 to 23).

The joint state is the model's n states, then the p unknowns in free coordinates. `table` has a
column for each unknown, and `noise` one for each sensor; their rows are named below.
"""

import math

import numpy as np

from backfem.core.compiling import compiled_sums, sums_part
from backfem.core.types import Array

VALUE, SLOPE, SIGN, LOWER, UPPER, DRIFT = range(6)
"""The value in the model's units, its derivative by the free coordinate, its sign if that
coordinate is a logarithm (otherwise 0), the coordinate's bounds, and its variance per step."""

LEAST, RECENT, LEVERAGE = range(3)
"""A sensor's least variance, the mean square of its recent residuals, and its summed leverage."""


def scratch(count: int, size: int) -> tuple[Array, Array]:
    """The last arguments of `assimilate`, for `count` states among `size` coordinates."""
    return np.empty((2 * count + 4, size)), np.empty((count, count))


@sums_part
def _free_slopes(row: Array, chain: Array, out: Array) -> None:
    """The slopes that follow a row's value, by the free coordinates in place of the values."""
    for j in range(len(out)):
        out[j] = row[1 + j] * chain[j]


@sums_part
def _propagate(
    covariance: Array,
    transition: Array,
    moved: Array,
    corner: Array,
    table: Array,
    push: Array,
    doubt: float,
) -> None:
    """P = Φ·P·Φᵀ + Q, given the states' rows of Φ, of Φ·P and of Φ·P·Φᵀ. The rest of Φ is I."""
    count, size = transition.shape
    for i in range(count):
        for j in range(count):
            covariance[i, j] = 0.5 * (corner[i, j] + corner[j, i]) + push[i] * push[j]
        added = 0.0
        for j in range(count, size):
            covariance[i, j] = covariance[j, i] = moved[i, j]
            added += transition[i, j] ** 2 * covariance[j, j]
        covariance[i, i] += doubt * added
    for j in range(count, size):
        covariance[j, j] += table[DRIFT, j - count]


@sums_part
def _update(
    covariance: Array,
    shift: Array,
    slopes: Array,
    innovation: float,
    noise: Array,
    sensor: int,
    forget: float,
    gain: Array,
) -> None:
    """Take in one reading. `shift` is how far this sample has moved the mean; `gain` is scratch."""
    size = len(shift)
    for j in range(size):
        gain[j] = 0.0
    for i in range(size):
        slope = slopes[i]
        if slope != 0:
            innovation -= slope * shift[i]
            for j in range(size):
                gain[j] += slope * covariance[i, j]
    own = 0.0
    for j in range(size):
        own += slopes[j] * gain[j]
    variance = max(noise[LEAST, sensor], noise[RECENT, sensor])
    # This share of the innovation's square is, on average, the reading's own noise.
    square = innovation**2 * variance / (own + variance)
    noise[RECENT, sensor] += forget * (square - noise[RECENT, sensor])
    scale = 1 / math.sqrt(own + max(variance, noise[RECENT, sensor]))
    noise[LEVERAGE, sensor] += own * scale**2
    for j in range(size):
        gain[j] *= scale
        shift[j] += gain[j] * innovation * scale
    for i in range(size):
        along = gain[i]
        for j in range(size):
            covariance[i, j] -= along * gain[j]


@compiled_sums
def assimilate(
    readings: Array,
    step: Array,
    seen: Array,
    mean: Array,
    covariance: Array,
    table: Array,
    noise: Array,
    push: Array,
    forget: float,
    doubt: float,
    rows: Array,
    corner: Array,
) -> bool:
    """Advance `mean`, `covariance`, `table` and `noise` by one sample. False on a blow-up.

    `step` and `seen` are as `Linearised` gives them. Each of `readings` is replaced by its value at
    the updated state. `push` is what one standard deviation of the input's noise adds to the next
    state.
    """
    count, size = len(step), len(mean)
    chain, shift, slopes, gain = rows[0], rows[1], rows[2], rows[3]
    transition, moved = rows[4 : 4 + count], rows[4 + count :]
    for j in range(size):
        chain[j], shift[j] = 1.0 if j < count else table[SLOPE, j - count], 0.0
    for i in range(count):
        _free_slopes(step[i], chain, transition[i])
    np.dot(transition, covariance, moved)
    np.dot(moved, transition.T, corner)
    _propagate(covariance, transition, moved, corner, table, push, doubt)
    # The readings are taken in one at a time, so that a missing one is simply passed over.
    for sensor in range(len(readings)):
        innovation = readings[sensor] - seen[sensor, 0]
        if not math.isnan(innovation):
            _free_slopes(seen[sensor], chain, slopes)
            _update(covariance, shift, slopes, innovation, noise, sensor, forget, gain)
    total = 0.0
    for sensor in range(len(readings)):
        fitted = seen[sensor, 0]
        for j in range(size):
            fitted += seen[sensor, 1 + j] * chain[j] * shift[j]
        readings[sensor] = fitted
        total += fitted
    for i in range(count):
        mean[i] = step[i, 0] + shift[i]
        total += mean[i]
    for j in range(table.shape[1]):
        free = min(max(mean[count + j] + shift[count + j], table[LOWER, j]), table[UPPER, j])
        mean[count + j] = table[VALUE, j] = free
        if table[SIGN, j]:
            table[VALUE, j] = table[SLOPE, j] = table[SIGN, j] * math.exp(free)
        total += shift[count + j] + covariance[count + j, count + j]
    return math.isfinite(total)
