"""Samples the posterior about a fit, by the cheapest method that passes its own test.

These are an emulator, importance sampling, and sequential Monte Carlo, in that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import softmax

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array, Mask
from backfem.inference.covariance import prior_information
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Residuals
from backfem.inference.noise.models import Correlated
from backfem.inference.sampling.emulator import Emulator
from backfem.inference.sampling.importance import LogDensity, Samples, importance_samples
from backfem.inference.sampling.mixture import Mixture
from backfem.inference.sampling.smc import smc_samples
from backfem.inference.thresholds import EMULATOR_ERROR, FEWEST_SAMPLES

_WANTED, _WANTED_IN_PASSING = 4000, 300
"""Effective samples. The first fixes the ends of an interval to 2 % of its half-width."""
_PARTICLES, _FEWEST_SWEEPS = 1000, 20
_SWEEPS_PER_UNKNOWN = 3
"""At best, a random walk needs so many steps to forget where it was."""
_WIDENING = 16.0
"""Particles start from the linear posterior with the readings' weight divided by this."""
_EMULATOR_ROUNDS = 8
_EMULATED_POINTS = 60_000
_MOST_EMULATED_UNKNOWNS = 15
_CONFIRMING_RUNS = 200


@dataclass(frozen=True)
class Sampler:
    """`fits` are those at the estimate and at each rival, under a likelihood with its noise."""

    likelihood: Likelihood
    fits: Sequence[Residuals]
    generator: np.random.Generator

    def samples(self, runs: int) -> Samples | None:
        """From at most so many runs of the model. None if those do not suffice."""
        runner = self.likelihood.misfit.sensitivities.runner
        end = runner.count + runs
        found = self._emulated(runs) if len(self.fits) == 1 else None
        left = end - runner.count
        if found is None and left >= FEWEST_SAMPLES:
            found = self._drawn(self._true_density, _WANTED, left)
        return found if found and found.effective_size >= FEWEST_SAMPLES else None

    def laplace(self, widening: float = 1.0) -> Mixture:
        """The linear posterior about each fit, each with its share of the probability."""
        roots, heights = [], []
        for fit in self.fits:
            rows = self._noise.rows(fit)[:, :-1]
            prior = prior_information(self._parameters, np.sum(rows**2, axis=0))
            # A uniform prior has the variance of its box.
            prior += np.diag(12 / (self._parameters.upper - self._parameters.lower) ** 2)
            information = rows.T @ rows / widening + prior
            scale = information.diagonal() ** -0.5
            scaled = information * np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
            roots.append(scale[:, None] * np.linalg.cholesky(np.linalg.inv(scaled)))
            heights.append(np.log(roots[-1].diagonal()).sum() - self.likelihood.score(fit) / 2)
        # Every solution is tried often enough to be weighed.
        shares = 0.8 * softmax(heights) + 0.2 / len(heights)
        centres = np.array([fit.free for fit in self.fits])
        return Mixture(shares, centres, np.array(roots), 5.0 + len(self._parameters))

    @property
    def _parameters(self) -> Parameters:
        return self.likelihood.misfit.parameters

    @cached_property
    def _noise(self) -> Correlated:
        assert self.likelihood.correlated is not None
        return self.likelihood.correlated

    def _drawn(self, density: LogDensity, wanted: int, most: int) -> Samples | None:
        calls: list[int] = []

        def counted(points: Array) -> Array:
            calls.append(len(points))
            return density(points)

        found = importance_samples(counted, self.laplace(), wanted, most, self.generator)
        if found or not self._parameters.proper:
            # With no prior there may be no posterior, and particles would drift off for good.
            return found
        most -= sum(calls)
        sweeps = max(_FEWEST_SWEEPS, _SWEEPS_PER_UNKNOWN * len(self._parameters))
        count = min(_PARTICLES, wanted, most // sweeps)
        if count < FEWEST_SAMPLES / 2:
            return None
        return smc_samples(density, self.laplace(_WIDENING), count, wanted, most, self.generator)

    def _true_density(self, points: Array) -> Array:
        misfit, inside = self.likelihood.misfit, self._inside(points)
        misfit.sensitivities.runner.report("Sampling the posterior")
        squares = np.full(len(points), np.inf)
        runs = misfit.at_each(points[inside])
        squares[inside] = [np.inf if run is None else self._noise.chi_square(run) for run in runs]
        return self._density(points, squares)

    def _emulated_density(self, emulator: Emulator, points: Array) -> Array:
        squares = emulator.chi_square(self._offsets(points))
        return self._density(points, np.where(self._inside(points), squares, np.inf))

    def _density(self, points: Array, chi_square: Array) -> Array:
        prior = np.sum(self._parameters.deviations(points) ** 2, axis=1)
        return -(self._noise.deviance(chi_square) + prior) / 2

    def _inside(self, points: Array) -> Mask:
        return np.asarray(np.all(points == self._parameters.clip(points), axis=1))

    def _offsets(self, points: Array) -> Array:
        return (points - self.fits[0].free) / self._parameters.spread

    def _emulated(self, runs: int) -> Samples | None:
        """Run the model at the edge of the emulator's posterior, until it foretells those runs.

        Where runs are cheap, many more must then confirm it. None if any run has no answer, since
        an emulator knows nothing of that.
        """
        (fit,), size, misfit = self.fits, len(self._parameters), self.likelihood.misfit
        batch = 6 + 2 * size
        if size > _MOST_EMULATED_UNKNOWNS or runs < 2 * batch:
            return None
        tangent = self._noise.whiten(fit.vectors), -self._noise.whiten(fit.slopes)
        tangent = tangent[0], tangent[1] * self._parameters.spread
        points, results = np.empty((0, size)), np.empty((0, len(tangent[0])))
        pool = self.laplace().draw(_WANTED_IN_PASSING, self.generator)
        pool, density = pool[self._inside(pool)], None
        for _ in range(min(_EMULATOR_ROUNDS, runs // batch)):
            misfit.sensitivities.runner.report("Training an emulator")
            new = _furthest(pool, np.vstack([fit.free, points]), batch)
            made = [self._noise.whiten(run.vectors) for run in misfit.at_each(new) if run]
            if len(made) < batch or not np.abs(made).max() < 1e100:
                return None
            true = self._density(new, np.sum(np.square(made), axis=1))
            passed = density is not None and _agree(density(new), true)
            points, results = np.vstack([points, new]), np.vstack([results, made])
            emulator = Emulator(*tangent, self._offsets(points), results)
            density = partial(self._emulated_density, emulator)
            found = self._drawn(
                density, _WANTED if passed else _WANTED_IN_PASSING, _EMULATED_POINTS
            )
            if found is None:
                return None
            pool = self.generator.permutation(found.points)[: 2 * _WANTED_IN_PASSING]
            if passed:
                checks = pool[: min(_CONFIRMING_RUNS, (runs - len(points)) // 10)]
                confirmed = len(checks) < 2 or _agree(density(checks), self._true_density(checks))
                return replace(found, method="emulator") if confirmed else None
        return None


def _agree(emulated: Array, true: Array) -> bool:
    return bool(np.sqrt(np.mean((emulated - true) ** 2)) < EMULATOR_ERROR)


def _furthest(pool: Array, taken: Array, count: int) -> Array:
    """Points of the pool, each as far as can be from all that are taken, on the pool's own axes."""
    if len(pool) <= max(count, pool.shape[1]):
        return pool[:0]
    scale = pool.std(axis=0) + 1e-300
    _, sizes, axes = np.linalg.svd((pool - pool.mean(axis=0)) / scale, full_matrices=False)
    own, others = (each / scale @ axes.T / (sizes + 1e-12) for each in (pool, taken))
    gaps, chosen = np.sum((own[:, None] - others) ** 2, axis=2).min(axis=1), []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.sum((own - own[chosen[-1]]) ** 2, axis=1))
    return pool[chosen]
