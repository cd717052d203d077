"""Damped Gauss-Newton from one start to the nearest minimum of misfit and prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.parameters import Parameters
from backfem.core.types import Array
from backfem.estimators.misfit import Misfit, Residuals
from backfem.estimators.noise import Noise

_FIRST_RADIUS = 0.7
_LONGEST_LOG_STEP = 1.5
_NEGLIGIBLE_STEP = 1e-9
_MOST_REJECTIONS = 10
_PATIENCE = 5
_HOPE = 5.0
"""How many times its next step's gain a descent may still hope for."""
# A model that is slightly rough stalls a descent. It has arrived all the same if what remains
# is within a standard deviation, or within this share of the values.
_STALLED_STEP = 2e-3


@dataclass(frozen=True)
class Stop:
    """When a descent ends.

    It has converged once a full step would lower chi-square by less than `gain`, or by less
    than `share` of itself. It gives up on coming close to one of the `known` minima, or once its
    score is clearly not going to fall to `goal`.
    """

    iterations: int
    gain: float
    share: float = 0.0
    known: Sequence[Array] = ()
    goal: float = np.inf


@dataclass(frozen=True)
class Descent:
    """The points that a descent passed, and its fit at the last. `remaining` is in chi-square."""

    path: tuple[Array, ...]
    fit: Residuals
    converged: bool
    remaining: float
    failure: ModelFailure | None = None


def descend(noise: Noise, start: Array | Residuals, stop: Stop) -> Descent:
    """A trust-region descent that weighs the sensors anew at each point.

    Raises `ModelFailure` only if the start itself has no answer.
    """
    misfit, parameters = noise.misfit, noise.misfit.parameters
    fit = start if isinstance(start, Residuals) else misfit.linearised(start)
    path, radius = [fit.free], _FIRST_RADIUS
    while True:
        levels = noise.levels(fit)
        local = _Quadratic(fit, levels, parameters)
        full = local.step(np.inf)
        remaining, size = local.gain(full), local.length(full)
        if remaining < stop.gain + stop.share * local.value or size < _NEGLIGIBLE_STEP:
            return Descent(tuple(path), fit, True, remaining)
        known = any(is_near(fit.free, each, parameters) for each in stop.known)
        hopeless = len(path) > _PATIENCE and noise.score(fit) - _HOPE * remaining > stop.goal
        if len(path) > stop.iterations or known or hopeless:
            return Descent(tuple(path), fit, False, remaining)
        better, radius, failure = _advance(misfit, local, radius)
        if better is None:
            arrived = remaining < 1 or size < _STALLED_STEP
            return Descent(tuple(path), fit, arrived, remaining, failure)
        fit = better
        path.append(fit.free)


def is_near(one: Array, other: Array, parameters: Parameters, share: float = 0.02) -> bool:
    """Whether two points are the same solution for practical purposes."""
    size = np.where(parameters.logarithmic, 1.0, np.maximum(np.abs(other), 0.1 * parameters.spread))
    return bool(np.all(np.abs(one - other) <= share * np.minimum(size, 2 * parameters.spread)))


def step_within(matrix: Array, target: Array, lower: Array, upper: Array) -> Array:
    """The least-squares solution inside a box, for a step that would leave it."""
    from scipy.optimize import lsq_linear

    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    box = (lower * norms, upper * norms)
    return np.clip(lsq_linear(matrix / norms, target, box, method="bvls").x / norms, lower, upper)


class _Quadratic:
    """Chi-square of readings and prior around one point, for steps in free coordinates."""

    def __init__(self, fit: Residuals, levels: Array, parameters: Parameters) -> None:
        self.free, self._levels, self._parameters = fit.free, levels, parameters
        data = fit.weighted(levels)
        self._matrix = np.vstack([data[:, :-1], np.diag(1 / parameters.prior_std)])
        pull = (parameters.centre - fit.free) / parameters.prior_std
        self._target = np.concatenate([data[:, -1], pull])
        self.value = self.chi_square(fit)
        self._scale = self._step_scale()
        left, self._singular, self._right = np.linalg.svd(self._matrix * self._scale, False)
        self._projected = left.T @ self._target

    def chi_square(self, fit: Residuals) -> float:
        prior = (fit.free - self._parameters.centre) / self._parameters.prior_std
        with np.errstate(over="ignore"):
            return float(np.sum(fit.squares / self._levels**2) + prior @ prior)

    def gain(self, step: Array) -> float:
        """How far the step would lower chi-square if the model were linear."""
        change = self._matrix @ step
        return float(change @ (2 * self._target - change))

    def length(self, step: Array) -> float:
        return float(np.linalg.norm(step / self._scale))

    def step(self, radius: float) -> Array:
        """The best step of about this length or less that stays inside the bounds."""
        damping = self._damping(radius)
        step = self._scale * (self._right.T @ self._along_axes(damping))
        lower, upper = self._parameters.lower - self.free, self._parameters.upper - self.free
        if np.any(step < lower) or np.any(step > upper):
            matrix = np.vstack([self._matrix, np.diag(np.sqrt(damping) / self._scale)])
            step = step_within(matrix, np.append(self._target, 0 * step), lower, upper)
        return step

    def _along_axes(self, damping: float) -> Array:
        return self._singular * self._projected / (self._singular**2 + damping)

    def _damping(self, radius: float) -> float:
        """Newton's method on the reciprocal of the step's length, which is nearly linear."""
        damping = max((1e-14 * self._singular[0]) ** 2, 1e-300)
        for _ in range(30):
            step = self._along_axes(damping)
            length = float(np.linalg.norm(step))
            if length <= 1.05 * radius:
                break
            slope = np.sum((step / length) ** 2 / (self._singular**2 + damping))
            damping += (length / radius - 1) / slope
        return float(damping)

    def _step_scale(self) -> Array:
        """What counts as a step of length one in each coordinate."""
        parameters = self._parameters
        no_prior = np.isinf(parameters.prior_std) & ~parameters.logarithmic
        scale = np.where(no_prior, np.abs(self.free) + 1e-3 * parameters.spread, parameters.spread)
        # A value near zero has no size of its own. Let it explain a tenth of the misfit.
        effect = np.linalg.norm(self._matrix, axis=0)
        useful = 0.1 * np.sqrt(self.value) / np.where(effect > 0, effect, np.inf)
        useful = np.where(parameters.centre == 0, useful, np.minimum(useful, parameters.spread))
        return np.where(no_prior, np.maximum(scale, useful), scale)


def _advance(
    misfit: Misfit, local: _Quadratic, radius: float
) -> tuple[Residuals | None, float, ModelFailure | None]:
    """Shorten the step until it helps. Returns the new fit, the next radius and any failure."""
    parameters, failure = misfit.parameters, None
    for rejections in range(_MOST_REJECTIONS):
        step = local.step(radius)
        longest = np.abs(step[parameters.logarithmic]).max(initial=0.0)
        step *= _LONGEST_LOG_STEP / max(longest, _LONGEST_LOG_STEP)
        expected, free = local.gain(step), parameters.clip(local.free + step)
        if rejections > 1 and expected < 1e-4:
            break
        try:
            # Exact slopes cost little more than the run, and most steps are accepted.
            trial = misfit.linearised(free) if misfit.sensitivities.exact else misfit.at(free)
            gained = local.value - local.chi_square(trial)
            if gained > 0:
                change = 2.0 if gained > 0.7 * expected else 0.5 if gained < 0.25 * expected else 1
                radius = max(change * local.length(step), radius if change >= 1 else 0.0)
                fit = trial if trial.slopes else misfit.linearised(free, trial.prediction)
                return fit, radius, None
        except ModelFailure as error:
            failure = error
        radius = 0.3 * min(radius, local.length(step))
    return None, radius, failure
