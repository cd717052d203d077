"""What is known of the unknowns, in free coordinates.

It is a Student's t that is cut off at the bounds, a mixture of those about rival solutions, or a
set of samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from backfem.core.data.parameters import Parameters
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Array, Indices
from backfem.inference.multistart import latin_hypercube
from backfem.inference.thresholds import TAIL as TAIL

_REDRAWS = 50
_BAND_SAMPLES, _ROWS_AT_ONCE = 2000, 500
_NORMAL_FREEDOM = 1e9


@dataclass(frozen=True)
class Posterior:
    """`mean` is the best solution, and `covariance` follows from the curvature there.

    `rivals` are other solutions, which intervals and bands are widened to hold. With `samples`
    there are none, as the samples hold them, and intervals, bands and draws come from those.
    """

    parameters: Parameters
    mean: Array
    covariance: Array
    freedom: float = np.inf
    rivals: tuple[Array, ...] = ()
    odds: tuple[float, ...] = ()
    samples: Array | None = None

    @classmethod
    def of(cls, parameters: Parameters, estimate: Estimate) -> "Posterior":
        others = estimate.rivals if estimate.samples is None else ()
        rivals, odds = tuple(each.mean for each in others), tuple(each.odds for each in others)
        normal = estimate.mean, estimate.covariance, estimate.freedom
        return cls(parameters, *normal, rivals, odds, estimate.samples)

    @cached_property
    def shares(self) -> Array:
        """The probability of the estimate's own solution, then of each rival."""
        return np.array([1.0, *self.odds]) / (1 + sum(self.odds))

    @cached_property
    def offsets(self) -> Array:
        """Of each of those solutions from the estimate. A rival is taken to be as uncertain."""
        return np.array([self.mean, *self.rivals]) - self.mean

    @cached_property
    def std(self) -> Array:
        if self.samples is not None and not self.covariance.size:
            return np.asarray(self.samples.std(axis=0, ddof=1))
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))

    @cached_property
    def overall_std(self) -> Array:
        """The scatter about the mean, rivals included."""
        if self.samples is not None:
            return np.asarray(self.samples.std(axis=0))
        return np.sqrt(self.std**2 + self.shares @ self.offsets**2)

    @cached_property
    def correlation(self) -> Array:
        """Empty if there is no covariance."""
        if not self.covariance.size:
            return self.covariance
        scale = np.where(self.std > 0, self.std, 1.0)
        correlation = np.clip(self.covariance / np.outer(scale, scale), -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @cached_property
    def factor(self) -> Array:
        """A matrix F with F·Fᵀ the covariance, which may be singular."""
        strengths, axes = np.linalg.eigh(np.nan_to_num(self.correlation))
        return self.std[:, None] * axes * np.sqrt(np.maximum(strengths, 0.0))

    @cached_property
    def reach(self) -> float:
        """Half the width of an interval, in standard deviations."""
        return -float(ndtri(TAIL) if np.isinf(self.freedom) else stdtrit(self._freedom, TAIL))

    @property
    def _freedom(self) -> float:
        return min(self.freedom, _NORMAL_FREEDOM)

    def below(self, deviations: Array | float) -> Array:
        """The probability of lying below so many standard deviations, with no bounds."""
        return stdtr(self._freedom, deviations)

    def spread(self, slopes: Array) -> Array:
        """The standard deviation of anything that has these slopes along its last axis."""
        return np.linalg.norm(slopes @ self.factor, axis=-1)

    def towards(self, indices: Sequence[int] | Indices) -> Array:
        """The way in which all unknowns move with each of these, for one standard deviation."""
        return self.covariance[indices] / self.std[indices, None]

    def band(self, slopes: Array) -> tuple[Array, Array]:
        """The ends of the 95 % band of anything with these slopes, as offsets from its value."""
        if self.samples is None:
            half = self.reach * self.spread(slopes)
            return -half, half
        shifts = (self.samples[:_BAND_SAMPLES] - self.mean).T
        rows = slopes.reshape(-1, len(self.mean))
        blocks = np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)
        ends = np.hstack([np.quantile(each @ shifts, [TAIL, 1 - TAIL], axis=1) for each in blocks])
        return ends[0].reshape(slopes.shape[:-1]), ends[1].reshape(slopes.shape[:-1])

    def quantiles(self, shares: Sequence[float]) -> Array:
        """Each coordinate's quantiles (shares, unknowns), of the samples or the best solution."""
        if self.samples is not None:
            return np.quantile(self.samples, shares, axis=0, method="weibull")
        scale = np.where(self.std > 0, self.std, 1.0)
        box = self.parameters.lower, self.parameters.upper
        first, last = (self.below((end - self.mean) / scale) for end in box)
        levels = first + np.outer(shares, last - first)
        return self.parameters.clip(self.mean + self.std * stdtrit(self._freedom, levels))

    def intervals(self) -> tuple[Array, Array]:
        """Each free coordinate's interval. It holds the estimate, even on a bound, and rivals."""
        ends = list(self.quantiles([TAIL, 1 - TAIL]))
        # A rival is taken to be as uncertain as the estimate.
        ends += [end + rival - self.mean for end in ends for rival in self.rivals]
        points = self.parameters.clip(np.array([*ends, self.mean, *self.rivals]))
        return points.min(axis=0), points.max(axis=0)

    def mixed_draws(self, count: int, seed: int) -> Array:
        """`draws`, of which each rival has its share."""
        shares = np.random.default_rng([seed, 1]).permutation(count) + 0.5
        solutions = np.searchsorted(np.cumsum(self.shares), shares / count)
        return self.parameters.clip(self.draws(count, seed) + self.offsets[solutions])

    def draws(self, count: int, seed: int) -> Array:
        """Points (count, unknowns) inside the bounds, stratified along each axis.

        Samples are stratified along the axis on which they spread most, beside the prior.
        """
        generator, size = np.random.default_rng(seed), len(self.mean)
        if self.samples is not None:
            scaled = (self.samples - self.samples.mean(axis=0)) / self.parameters.spread
            order = np.argsort(np.linalg.svd(scaled, full_matrices=False).U[:, 0], kind="stable")
            shares = latin_hypercube(count, 1, generator)[:, 0]
            return self.samples[order[(shares * len(order)).astype(int)]]
        points = np.empty((count, size))
        outside = np.ones(count, dtype=bool)
        for _ in range(_REDRAWS):
            number = int(outside.sum())
            normal = ndtri(latin_hypercube(number, size, generator).clip(1e-12, 1 - 1e-12))
            stretch = np.sqrt(self._freedom / generator.chisquare(self._freedom, (number, 1)))
            points[outside] = self.mean + (stretch * normal) @ self.factor.T
            outside = np.any(points != self.parameters.clip(points), axis=1)
            if not outside.any():
                break
        return self.parameters.clip(points)
