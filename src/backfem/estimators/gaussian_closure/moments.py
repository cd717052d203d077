"""Gaussians, what a function makes of them, and the Kalman update on that.

Statistical linearisation replaces f(x) by a + B(x − mean), with a = E[f] and
B = Cov(f, x)·P⁻¹ (Hoshiya, Maruyama and Kumai's equations 5 and 6). The Kalman filter needs only
a, Cov(f, x) and Cov(f), so P is never inverted, and may be singular.

Every array holds m independent Gaussians along its first axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from backfem.core.types import Array, Mask

# Shares of each variance that are added, in turn, until rounding no longer spoils a factorisation.
_JITTERS = (1e-12, 1e-9, 1e-6, 1e-3)


@dataclass(frozen=True)
class Moments:
    """A function's mean (m, r), its covariance (m, r, r), and that with its argument (m, r, d)."""

    means: Array
    covariances: Array
    cross: Array

    def __getitem__(self, chosen: Mask) -> Self:
        """Those of some of the function's values."""
        covariances = self.covariances[:, chosen][:, :, chosen]
        return type(self)(self.means[:, chosen], covariances, self.cross[:, chosen])


@dataclass(frozen=True)
class Innovations:
    """Each reading's departure from what all earlier ones predict, and its standard deviation."""

    values: Array
    std: Array


@dataclass(frozen=True)
class Gaussians:
    """Means (m, d) and covariances (m, d, d)."""

    means: Array
    covariances: Array

    @property
    def variances(self) -> Array:
        return np.maximum(np.einsum("mii->mi", self.covariances), 0)

    def roots(self) -> Array:
        """Lower Cholesky factors. Unlike eigenvectors, they vary smoothly with the covariance."""
        std = np.sqrt(self.variances)
        scale = np.where(std > 0, std, np.inf)
        correlations = self.covariances / scale[:, :, None] / scale[:, None]
        diagonal = np.einsum("mii->mi", correlations)
        for jitter in _JITTERS:
            diagonal[:] = 1 + jitter
            try:
                return std[:, :, None] * np.linalg.cholesky(correlations)
            except np.linalg.LinAlgError:
                continue
        variances, axes = np.linalg.eigh(np.nan_to_num(correlations))
        factors = np.linalg.qr((axes * np.sqrt(variances.clip(0))[:, None]).mT).R
        return std[:, :, None] * factors.mT

    def through(self, function: Callable[[Array], Array], points: int) -> Moments:
        """By quadrature. The function maps points (m, points, d) to values (m, points, r)."""
        offsets = quadrature_rule(self.means.shape[1], points) @ self.roots().mT
        values = function(self.means[:, None] + offsets)
        means = values.sum(axis=1) / values.shape[1]
        values = values - means[:, None]
        weighted = values.mT / values.shape[1]
        return Moments(means, weighted @ values, weighted @ offsets)

    def along(self, means: Array, slopes: Array) -> Moments:
        """For a function of the first few coordinates whose mean and equivalent slope are known."""
        used = slopes.shape[-1]
        cross = slopes @ self.covariances[:, :used]
        return Moments(means, cross[:, :, :used] @ slopes.mT, cross)

    def advanced(self, step: Moments, kept: int) -> Self:
        """The Gaussians of the step's values, followed by the last `kept` coordinates of these."""
        if not kept:
            return type(self)(step.means, step.covariances)
        cross = step.cross[:, :, -kept:]
        upper = np.concatenate([step.covariances, cross], axis=2)
        lower = np.concatenate([cross.mT, self.covariances[:, -kept:, -kept:]], axis=2)
        means = np.concatenate([step.means, self.means[:, -kept:]], axis=1)
        return type(self)(means, np.concatenate([upper, lower], axis=1))

    def updated(self, seen: Moments, readings: Array, noise: Array) -> tuple[Self, Innovations]:
        """The Kalman update on readings (m, r), whose errors have the variances `noise`."""
        total = seen.covariances + noise[..., None] * np.eye(noise.shape[-1])
        roots = type(self)(seen.means, total).roots()
        std = np.einsum("mii->mi", roots)
        rows = np.concatenate([(readings - seen.means)[:, :, None], seen.cross], axis=2)
        for i in range(rows.shape[1]):
            rows[:, i] -= (roots[:, [i], :i] @ rows[:, :i])[:, 0] if i else 0.0
            rows[:, i] /= std[:, i, None]
        change = rows[:, :, 1:].mT @ rows
        after = type(self)(self.means + change[:, :, 0], self.covariances - change[:, :, 1:])
        return after, Innovations(rows[:, :, 0] * std, std)


@cache
def quadrature_rule(size: int, points: int) -> Array:
    """At least `points` equally weighted points for the standard normal in `size` dimensions.

    They are Sobol points and their mirror images, scaled to unit covariance. So the rule is exact
    for cubics, and unlike a cubature rule it converges on the kinks of a hysteretic law.
    """
    from scipy.stats.qmc import Sobol

    power = math.ceil(math.log2(max(points / 2, 2 * size)))
    half = ndtri(Sobol(size, seed=0).random_base2(power).clip(1e-9, 1 - 1e-9))
    variances, axes = np.linalg.eigh(half.T @ half / len(half))
    half = half @ (axes / np.sqrt(variances)) @ axes.T
    return np.vstack([half, -half])
