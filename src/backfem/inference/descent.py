"""Damped Gauss-Newton from one start to the nearest minimum of misfit and prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure, OutOfRuns
from backfem.core.types import Array
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit, Residuals
from backfem.inference.quadratic import Quadratic

_FIRST_RADIUS = 0.7
_LONGEST_LOG_STEP = 1.0
_GOOD, _POOR = 0.7, 0.25
"""Shares of its expected gain, above which a step may grow and below which it must shrink."""
_CORRECTION = 0.3
"""The longest correction, as a share of its step."""
_NEGLIGIBLE_STEP = 1e-9
_REJECTIONS = 10
_COSTLY_SECONDS, _COSTLY_RUNS = 10.0, 4
"""Influence coefficients that take this long, and this many runs, are updated while that works."""
# A model that is slightly rough stalls a descent. It has arrived all the same if what remains
# is within a standard deviation, or within this share of the values.
_STALLED_STEP = 2e-3


@dataclass(frozen=True)
class Stop:
    """When a descent ends.

    It has converged once a full step would lower chi-square by less than `gain`, or by less
    than `share` of itself. It gives up on coming close to one of the `known` minima, but never for
    slow progress: the way to the truth often lies over a plateau.
    """

    iterations: int
    gain: float
    share: float = 0.0
    known: Sequence[Array] = ()


@dataclass(frozen=True)
class Descent:
    """The points that a descent passed, and its fit at the last. `remaining` is in chi-square."""

    path: tuple[Array, ...]
    fit: Residuals
    converged: bool
    remaining: float
    failure: ModelFailure | None = None


def descend(likelihood: Likelihood, start: Array | Residuals, stop: Stop) -> Descent:
    """A trust-region descent that weighs the sensors anew at each point.

    Raises `ModelFailure` only if the start itself has no answer.
    """
    misfit, parameters = likelihood.misfit, likelihood.misfit.parameters
    fit = start if isinstance(start, Residuals) else misfit.linearised(start)
    path, radius, updated = [fit.free], _FIRST_RADIUS, False
    while True:
        local = Quadratic(fit, likelihood.noise_at(fit), parameters)
        full = local.step(np.inf)
        remaining, size = local.gain(full), local.length(full)
        converged = remaining < stop.gain + stop.share * local.value or size < _NEGLIGIBLE_STEP
        known = any(is_near(fit.free, each, parameters) for each in stop.known)
        better, failure = None, None
        if not (converged or known or len(path) > stop.iterations):
            better, shorter, failure = _advance(
                misfit, local, radius, 1 if updated else _REJECTIONS
            )
            # Updated slopes that mislead are no reason for a shorter step.
            radius = radius if updated and better is None else shorter
            stalled = better is None and not isinstance(failure, OutOfRuns)
            converged = stalled and (remaining < 1 or size < _STALLED_STEP)
        if better is not None:
            fit, updated = _with_slopes(fit, better), not better.slopes
            path.append(fit.free)
        elif not updated:
            return Descent(tuple(path), fit, converged, remaining, failure)
        else:
            try:
                fit, updated = misfit.linearised(fit.free, fit.prediction), False
            except ModelFailure as error:
                return Descent(tuple(path), fit, False, np.inf, error)


def _with_slopes(old: Residuals, new: Residuals) -> Residuals:
    """The new fit with its own slopes, or else with the old ones after Broyden's update."""
    if new.slopes:
        return new
    step = new.free - old.free
    # The change is least in coordinates that the readings see alike.
    weights = step * np.sum(old.factors[:, :, :-1] ** 2, axis=(0, 1)) + 1e-300 * step
    slopes = (
        each + np.outer(before - after - each @ step, weights / (weights @ step))
        for each, before, after in zip(old.slopes, old.vectors, new.vectors, strict=True)
    )
    return replace(new, slopes=tuple(slopes))


def is_near(one: Array, other: Array, parameters: Parameters, share: float = 0.02) -> bool:
    """Whether two points are the same solution for practical purposes."""
    size = np.where(parameters.logarithmic, 1.0, np.maximum(np.abs(other), 0.1 * parameters.spread))
    return bool(np.all(np.abs(one - other) <= share * np.minimum(size, 2 * parameters.spread)))


def _advance(
    misfit: Misfit, local: Quadratic, radius: float, tries: int
) -> tuple[Residuals | None, float, ModelFailure | None]:
    """Shorten the step until it helps. Returns the new fit, the next radius and any failure.

    The fit has no slopes if they are beyond the budget, or costly and the step went as foretold.
    """
    parameters, failure = misfit.parameters, None
    runner, runs = misfit.sensitivities.runner, len(parameters)
    costly = runs >= _COSTLY_RUNS and runs * runner.cost >= _COSTLY_SECONDS
    for rejections in range(tries):
        step = local.step(radius)
        longest = np.abs(step[parameters.logarithmic]).max(initial=0.0)
        step *= _LONGEST_LOG_STEP / max(longest, _LONGEST_LOG_STEP)
        expected, length = local.gain(step), local.length(step)
        if rejections > 1 and expected < 1e-4:
            break
        try:
            # A step within a standard deviation seldom fails, so its slopes join its batch of runs.
            sure = not (rejections or costly) and expected < 1 and runner.spare > 2 * runs
            trial = _tried(misfit, local.fit.free + step, sure)
            gained = local.value - local.chi_square(trial)
            if -np.inf < gained < _GOOD * expected:
                trial = _corrected(misfit, local, trial, length, _GOOD * expected - gained)
                gained = local.value - local.chi_square(trial)
            if gained > 0:
                change = (
                    2.0 if gained > _GOOD * expected else 0.5 if gained < _POOR * expected else 1
                )
                radius = max(change * length, radius if change >= 1 else 0.0)
                if trial.slopes or (costly and gained > _GOOD * expected) or runner.spare < runs:
                    return trial, radius, None
                return misfit.linearised(trial.free, trial.prediction), radius, None
        except OutOfRuns as error:
            return None, radius, error
        except ModelFailure as error:
            failure = error
        radius = 0.3 * min(radius, length)
    return None, radius, failure


def _corrected(
    misfit: Misfit, local: Quadratic, trial: Residuals, length: float, lacking: float
) -> Residuals:
    """The trial, or a better point near it if that promises the gain that is `lacking`.

    A straight step leaves a curved valley. A short one back into it (Fletcher's second-order
    correction) costs one run, and saves creeping along the valley.
    """
    sloped = trial if trial.slopes else replace(trial, slopes=local.fit.slopes)
    there = Quadratic(sloped, local.noise, misfit.parameters)
    step = there.step(_CORRECTION * length)
    if there.gain(step) < lacking:
        return trial
    try:
        second = _tried(misfit, trial.free + step)
    except ModelFailure:
        return trial
    return second if there.chi_square(second) < there.value else trial


def _tried(misfit: Misfit, free: Array, with_slopes: bool = False) -> Residuals:
    # Exact slopes cost little more than the run, and most steps are accepted.
    fit_at = misfit.linearised if with_slopes or misfit.sensitivities.exact else misfit.at
    return fit_at(misfit.parameters.clip(free))
