"""The joint Gaussian of the drift at two successive steps, from the Gaussian-closure filter."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

from backfem.analysis.exceedance.paths import Paths, Rows
from backfem.core.types import Array
from backfem.estimators.gaussian_closure.moments import Gaussians, Moments

_POINTS = 32


@dataclass(frozen=True)
class DriftPair(Rows):
    """The drift's mean and variance now and one step later, and their covariance, for m paths."""

    mean: Array
    variance: Array
    next_mean: Array
    next_variance: Array
    covariance: Array

    def crossing(self, limits: Array) -> Array:
        """The probability (m, limits) of being within ±limit now, and outside it next."""
        std, next_std = (
            np.sqrt(np.maximum(each, 1e-200))[:, None]
            for each in (self.variance, self.next_variance)
        )
        correlation = self.covariance[:, None] / std / next_std
        signs = np.array([1.0, -1.0])[:, None, None]
        now = (limits - signs * self.mean[:, None]) / std
        later = (limits - signs * self.next_mean[:, None]) / next_std
        return below_then_above(now, later, correlation).sum(axis=0)


def below_then_above(first: Array, second: Array, correlation: Array) -> Array:
    """P(X < first, Y > second) for standard normal X and Y, by Owen's T function.

    Each term is a tail probability, so the result keeps its digits however small it is.
    """
    h, k = (np.where(each == 0, 1e-100, each).clip(-40, 40) for each in (first, second))
    rho = np.clip(correlation, -1 + 1e-14, 1 - 1e-14)
    root = np.sqrt(1 - rho**2)
    tails = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return np.maximum(tails + (ndtr(-k) - ndtr(-h)) / 2 + (h * k < 0) / 2, 0)


def drift_pairs(
    paths: Paths, noise: Array, random: np.random.Generator, scatter: Array | None
) -> Iterator[DriftPair]:
    """Filter each path, and yield the pair at each step, given the readings before it.

    Every state is read, with noise of the standard deviations `scatter` (the paper's equation 13).
    With None nothing is read. The filter's own states are the structure's, then the ground's.
    """
    shaking, system = paths.shaking, paths.motion.system
    weights, parameters, ground = shaking.drift, paths.parameters(noise), paths.ground(noise)
    count, size, kept = len(noise), len(weights), len(system) - 1
    states: Array = np.zeros((count, size))
    belief = Gaussians(np.zeros((count, size + kept)), np.zeros((count, size + kept, size + kept)))
    # From the filter's states and the step's random number to the structure's states, the load
    # and the ground's next states.
    spread = np.eye(size + kept + 1)
    spread[size + 1 :, size:] = system[:-1]
    for step, factor in enumerate(paths.motion.envelope):
        spread[size, size:] = factor * system[-1]
        known, fresh = spread[:, :-1], spread[:, -1:]
        loaded = Gaussians(
            belief.means @ known.T, known @ belief.covariances @ known.T + fresh @ fresh.T
        )
        moved = _step(paths, loaded, parameters)
        yield DriftPair(
            belief.means[:, :size] @ weights,
            belief.covariances[:, :size, :size] @ weights @ weights,
            moved.means @ weights,
            moved.covariances @ weights @ weights,
            moved.cross[:, :, :size] @ weights @ weights,
        )
        belief = loaded.advanced(moved, kept)
        if scatter is not None:
            states = shaking.shake(states, parameters, ground[:, step : step + 1])[1]
            readings = states + scatter * random.standard_normal(states.shape)
            seen = Moments(moved.means, moved.covariances, belief.covariances[:, :size])
            belief = belief.updated(seen, readings, scatter**2)[0]


def _step(paths: Paths, loaded: Gaussians, parameters: Array) -> Moments:
    shaking, size = paths.shaking, len(paths.shaking.drift)
    if shaking.expected_step:
        own = slice(size + 1)
        means, covariances = loaded.means[:, own], loaded.covariances[:, own, own]
        return loaded.along(*shaking.expected_step(means, covariances, parameters, np.zeros(1)))

    def shaken(points: Array) -> Array:
        rows, each = points.reshape(-1, points.shape[2]), parameters.repeat(points.shape[1], axis=0)
        ends = shaking.shake(rows[:, :size], each, rows[:, size : size + 1])[1]
        return ends.reshape(*points.shape[:2], size)

    return loaded.through(shaken, _POINTS)
