"""Chi-square around one point if the model were linear, and the best steps on it."""

import math

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array
from backfem.inference.misfit import Residuals
from backfem.inference.noise.models import NoiseModel


class Quadratic:
    """Chi-square of readings and prior around `fit`, for steps in free coordinates."""

    def __init__(self, fit: Residuals, noise: NoiseModel, parameters: Parameters) -> None:
        self.fit, self.noise, self._parameters = fit, noise, parameters
        data = noise.rows(fit)
        self._matrix = np.concatenate([data[:, :-1], parameters.prior_weights])
        self._target = np.concatenate([data[:, -1], -parameters.deviations(fit.free)])
        self.value = self.chi_square(fit)
        self._scale = self._step_scale()
        left, self._singular, self._right = np.linalg.svd(self._matrix * self._scale, False)
        self._pull = self._singular * (self._target @ left)

    def chi_square(self, fit: Residuals) -> float:
        prior = self._parameters.deviations(fit.free)
        return self.noise.chi_square(fit) + float(prior @ prior)

    def gain(self, step: Array) -> float:
        """How far the step would lower chi-square if the model were linear."""
        change = self._matrix @ step
        return float(change @ (2 * self._target - change))

    def length(self, step: Array) -> float:
        return math.hypot(*(step / self._scale).tolist())

    def step(self, radius: float) -> Array:
        """The best step of about this length or less that stays inside the bounds."""
        along_axes, damping = self._damped(radius)
        step = self._scale * (along_axes @ self._right)
        free = self.fit.free
        lower, upper = self._parameters.lower - free, self._parameters.upper - free
        if ((step < lower) | (step > upper)).any():
            matrix = np.vstack([self._matrix, np.diag(np.sqrt(damping) / self._scale)])
            step = step_within(matrix, np.append(self._target, 0 * step), lower, upper)
        return step

    def _damped(self, radius: float) -> tuple[Array, float]:
        """Newton's method on the reciprocal of the step's length, which is nearly linear."""
        squares = self._singular**2
        damping = max(1e-28 * float(squares[0]), 1e-300)
        for _ in range(30):
            curvature = squares + damping
            step = self._pull / curvature
            length = math.hypot(*step.tolist())
            if length <= 1.05 * radius:
                break
            direction = step / length
            damping += (length / radius - 1) / float(direction @ (direction / curvature))
        return step, damping

    def _step_scale(self) -> Array:
        """What counts as a step of length one in each coordinate."""
        parameters = self._parameters
        no_prior = np.isinf(parameters.prior_std) & ~parameters.logarithmic
        if not no_prior.any():
            return parameters.spread
        own = np.abs(self.fit.free) + 1e-3 * parameters.spread
        # A value near zero has no size of its own. Let it explain a tenth of the misfit.
        effect = np.linalg.norm(self._matrix, axis=0)
        useful = 0.1 * np.sqrt(self.value) / np.where(effect > 0, effect, np.inf)
        useful = np.where(parameters.centre == 0, useful, np.minimum(useful, parameters.spread))
        return np.where(no_prior, np.maximum(own, useful), parameters.spread)


def step_within(matrix: Array, target: Array, lower: Array, upper: Array) -> Array:
    """The least-squares solution inside a box, for a step that would leave it."""
    from scipy.optimize import lsq_linear

    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    box = (lower * norms, upper * norms)
    return np.clip(lsq_linear(matrix / norms, target, box, method="bvls").x / norms, lower, upper)
