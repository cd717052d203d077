"""Least squares over a sliding window (Iemura, Igarashi and Sakabe, section 2).

A window that holds samples from both sides of a change fits neither. So a sample far from its
forecast empties the window, and the few that straddle the change are dropped.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from backfem.core.compiling import compiled_sums, sums_part
from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.core.types import Array, Indices, Mask
from backfem.estimators.tracking import algebra
from backfem.estimators.tracking.algebra import quadratic
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.regression.settings import TangentSettings
from backfem.estimators.tracking.regression.storeys import Followed, Follower
from backfem.estimators.tracking.settings import regression_of
from backfem.estimators.tracking.stepping import OK, RESET, STILL

LONGEST_WINDOW = 1_000_000

_COUNT, _NEXT, _DROP, _FITTED = range(4)


class WindowLeastSquares(TangentSettings):
    """Least squares over the latest samples, storey by storey, at every sample."""

    window: Annotated[int, Field(strict=True, gt=0, le=LONGEST_WINDOW)] | None = None

    def check_layout(self, problem: Problem) -> None:
        super().check_layout(problem)
        for equation in regression_of(problem).equations:
            count = len(equation.unknowns)
            if self.window is not None and self.window <= count:
                raise InputError(
                    f"a window of {self.window} is too short to fix the {count} unknowns of"
                    f' "{equation.name}" and check them',
                    f"Give at least {count + 1} samples, or leave it out.",
                    where="estimator.window",
                )

    def memory(self, layout: Layout) -> int:
        return self.window or min(super().memory(layout), LONGEST_WINDOW)

    def follower(self, layout: Layout, part: Part) -> Follower:
        return SlidingFit(part, self.memory(layout), self.reset, layout.straddle)


class SlidingFit:
    """A `Follower`. After a jump of `reset` standard deviations it drops `straddle` samples."""

    def __init__(self, own: Part, window: int, reset: float, straddle: int) -> None:
        self._part = own
        scatter, size = own.scatters[0], len(own.guess)
        self._values, self._covariance = own.guess.copy(), np.diag(own.spread**2)
        weight = np.where(np.isfinite(own.parameters.prior_std), own.spread**-2.0, 0.0)
        self._arguments = (
            np.array([own.guess, weight, own.spread]),
            (scatter.variance, scatter.redundancy, reset),
            straddle,
            scatter.noise,
            np.zeros(4, dtype=np.int64),
            np.zeros((window, size + 1)),
            np.zeros((size + 1, size + 1)),
            np.array([scatter.variance]),
            self._values,
            self._covariance,
        )

    def take(self, samples: Sequence[Array], status: Indices, changed: Mask) -> Followed:
        out = np.empty((2, len(status), len(self._values)))
        _slide(samples[0], status, changed, out, *self._arguments)
        return Followed(*self._part.band(*out))

    def posterior(self) -> tuple[Array, Array]:
        return self._values, self._covariance


@compiled_sums
def _slide(
    samples: Array,
    status: Indices,
    changed: Mask,
    out: Array,
    prior: Array,
    levels: tuple[float, float, float],
    straddle: int,
    noise: Array,
    counters: Indices,
    window: Array,
    moments: Array,
    misfit: Array,
    values: Array,
    covariance: Array,
) -> None:
    """`prior` has rows of centres, of weights and of spreads. `out` gets values and their std."""
    variance, redundancy, reset = levels
    size, length = len(values), len(window)
    balance, inverse, sums = np.empty(size + 1), np.empty((size, size)), np.empty_like(moments)
    for step in range(len(samples)):
        sample, usable = samples[step], status[step] == OK
        jumped = changed[step] and counters[_COUNT] == length
        if usable and counters[_FITTED]:
            residual = sample[size]
            for i in range(size):
                residual -= sample[i] * values[i]
            jumped |= residual**2 > reset**2 * (misfit[0] + quadratic(covariance, sample[:size]))
            # A window that no parameters balance holds an outlier, or a change that was missed.
            jumped |= misfit[0] > reset**2 * variance + 0.01 * moments[-1, -1] / counters[_COUNT]
        if jumped:
            algebra.clear(moments)
            counters[_COUNT], counters[_FITTED], counters[_DROP] = 0, 0, straddle
            for i in range(size):
                covariance[i, i] += prior[2, i] ** 2
        if usable and counters[_DROP]:
            counters[_DROP] -= 1
            status[step] = RESET
        elif usable:
            _push(sample, counters, window, moments)
            count = float(counters[_COUNT])
            counters[_FITTED] = 0
            if count < min(size + 2, length):
                status[step] = RESET
            elif not algebra.fit(moments, noise, count, balance, inverse):
                status[step] = STILL
            else:
                misfit[0] = max(variance, quadratic(moments, balance) / (count - size))
                scale = misfit[0] * min(redundancy, count)
                # The prior counts as one more sample for each unknown.
                algebra.combine(sums, moments, 0.0, moments)
                for i in range(size):
                    weight = scale * prior[1, i]
                    sums[i, i] += weight
                    sums[i, size] += weight * prior[0, i]
                    sums[size, i] = sums[i, size]
                    sums[size, size] += weight * prior[0, i] ** 2
                solved = algebra.fit(sums, noise, count, balance, inverse)
                if solved and _adopt(sums, inverse, scale, prior[2], covariance):
                    counters[_FITTED] = 1
                    for i in range(size):
                        values[i] = -balance[i]
                else:
                    status[step] = STILL
        for i in range(size):
            out[0, step, i], out[1, step, i] = values[i], math.sqrt(covariance[i, i])


@sums_part
def _push(sample: Array, counters: Indices, window: Array, moments: Array) -> None:
    """Put the sample in the window, in place of the oldest if it is full."""
    slot, full = window[counters[_NEXT]], counters[_COUNT] == len(window)
    algebra.add_outer(moments, slot, -1.0 if full else 0.0)
    algebra.add_outer(moments, sample, 1.0)
    for i in range(len(sample)):
        slot[i] = sample[i]
    counters[_NEXT] = (counters[_NEXT] + 1) % len(window)
    counters[_COUNT] += not full
    if full and counters[_NEXT] == 0:
        # Summing afresh now and then keeps rounding from building up.
        algebra.clear(moments)
        for row in range(len(window)):
            algebra.add_outer(moments, window[row], 1.0)


@sums_part
def _adopt(sums: Array, inverse: Array, scale: float, spread: Array, covariance: Array) -> bool:
    """Write the fit's covariance, if it at least halves the prior's spread of some unknown."""
    size, tells = len(spread), False
    for i in range(size):
        tells |= scale * quadratic(sums, inverse[i]) < (spread[i] / 2) ** 2
    for i in range(size if tells else 0):
        for j in range(size):
            covariance[i, j] = scale * algebra.bilinear(sums, inverse[i], inverse[j])
    return tells
