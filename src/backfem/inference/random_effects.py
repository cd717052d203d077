"""The site's values from the evidence of several events: a linear mixed model.

Each event meets values of its own, drawn about the site's with the covariance `scatter`. The
model only weighs the events. The covariance of the site's values comes from leaving out each event,
and each block of frequencies in all events, so that it holds the misfit which no number of events
averages away (two-way clustering: Cameron, Gelbach and Miller 2011).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array, Mask
from backfem.inference.evidence import Evidence, block_matrix, newton_step, unabsorbed

_EM_ROUNDS, _VAGUE = 60, 1e-4
_BORROWED = 0.75
_UNSEEN = 1e3
"""An unknown with no prior is given one this many times its own size."""


def prior_root(parameters: Parameters) -> Array:
    """A matrix R with Rᵀ·R the prior's precision, which is kept just above zero."""
    weights = parameters.prior_weights
    return np.linalg.cholesky(
        weights.T @ weights + np.diag((_UNSEEN * parameters.spread) ** -2.0)
    ).T


@dataclass(frozen=True)
class MixedModel:
    """Evidence about the site's values `mean`. Only what `varies` has values of its own.

    The prior's precision is multiplied by `tempering`, since events that share their misfit say
    less than their number suggests.
    """

    parameters: Parameters
    evidence: Sequence[Evidence]
    varies: Mask
    mean: Array
    scatter: Array
    tempering: float = 1.0

    @cached_property
    def _prior(self) -> Array:
        root = prior_root(self.parameters)
        return root.T @ root

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        """Each event's information, and its score at the site's values."""
        information = np.array([each.total[0] for each in self.evidence])
        scores = [e.total[1] + e.total[0] @ (e.free - self.mean) for e in self.evidence]
        return information, np.array(scores)

    def _weighed(self, scatter: Array) -> tuple[Array, Array, Array, Array]:
        """What passes of each event's score, its weight, its pull, and the site's precision."""
        information, scores = self._totals
        own = information @ scatter * self.varies[:, None, None]
        passed = np.linalg.inv(np.eye(len(self.mean)) + own)
        weights = passed @ information
        weights = (weights + weights.mT) / 2
        precision = weights.sum(axis=0) + self.tempering * self._prior
        return passed, weights, _times(passed, scores), precision

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        return self._weighed(self.scatter)

    @property
    def precision(self) -> Array:
        return self._parts[3]

    @property
    def _prior_pull(self) -> Array:
        return self.tempering * self._prior @ (self.parameters.centre - self.mean)

    @property
    def points(self) -> Array:
        """Each event's own values."""
        return np.array([each.free for each in self.evidence])

    def steps(self) -> tuple[Array, Array, float]:
        """The Gauss-Newton step of the site's values, each event's, and the fall in `cost`."""
        lower, upper = self.parameters.lower, self.parameters.upper
        pull = self._parts[2].sum(axis=0) + self._prior_pull
        mean = self.mean + newton_step(self.precision, pull, lower - self.mean, upper - self.mean)
        steps, gain = mean - self.points, 0.0
        for step, each, varies in zip(steps, self.evidence, self.varies, strict=True):
            information, score = each.total
            if varies:
                precision, pull = information + self._held, score + self._held @ step
                step[:] = newton_step(precision, pull, lower - each.free, upper - each.free)
            gain += step @ (2 * score - information @ step)
        gain += self._penalty(self.mean, self.points) - self._penalty(mean, self.points + steps)
        return mean - self.mean, steps, gain

    def cost(self, other: "MixedModel") -> float:
        """Twice the negative log posterior at another's values, with the weights of this one."""
        pairs = zip(self.evidence, other.evidence, strict=True)
        misfit = sum(here.chi_square(there.squares) for here, there in pairs)
        return misfit + self._penalty(other.mean, other.points)

    @cached_property
    def _held(self) -> Array:
        """The inverse of the scatter: how firmly an event is held to the site's values."""
        return np.linalg.inv(self.scatter + np.diag((1e-6 * self.parameters.spread) ** 2))

    def _penalty(self, mean: Array, points: Array) -> float:
        own, offset = (points - mean)[self.varies], mean - self.parameters.centre
        return float(
            np.sum(own @ self._held * own) + self.tempering * offset @ self._prior @ offset
        )

    def with_alike_inflation(self) -> "MixedModel":
        """Each event's inflation rests on few blocks, so it goes most of the way to the others'."""
        logs = np.log([each.inflation for each in self.evidence])
        logs[self.varies] += _BORROWED * (logs[self.varies].mean() - logs[self.varies])
        pairs = zip(self.evidence, np.exp(logs).tolist(), strict=True)
        return replace(self, evidence=[each.inflated(inflation) for each, inflation in pairs])

    def with_scatter(self) -> "MixedModel":
        """With the scatter of restricted maximum likelihood, by Laird and Ware's EM algorithm.

        In a direction that the events say nothing about, the scatter stays as it is. The prior is
        set aside, or events that all disagree with it would seem to disagree with one another.
        """
        scatter, vague = self.scatter, replace(self, tempering=_VAGUE)
        for _ in range(_EM_ROUNDS if self.varies.any() else 0):
            _, weights, pulls, precision = vague._weighed(scatter)
            covariance = np.linalg.inv(precision)
            pulls = pulls - weights @ (covariance @ (pulls.sum(axis=0) + vague._prior_pull))
            change = pulls[:, :, None] * pulls[:, None] - weights + weights @ covariance @ weights
            scatter = scatter + scatter @ change[self.varies].mean(axis=0) @ scatter
            scatter = (scatter + scatter.T) / 2
        return replace(self, scatter=scatter)

    def with_tempering(self) -> "MixedModel":
        """With the prior weighed by the mean factor by which shared misfit raises the variances."""
        weight = self._parts[1].sum(axis=0)
        seen = np.trace(np.linalg.solve(self.precision, weight))
        factor = 1 + np.trace(self.shared @ weight) / max(seen, 1e-9)
        return replace(self, tempering=float(np.clip(factor, 1, max(self.varies.sum(), 1))))

    @property
    def spread_of_events(self) -> Array:
        """The scatter, widened as in `covariance`, since it rests on few events."""
        return self.scatter * _student(int(self.varies.sum()))

    @cached_property
    def shared(self) -> Array:
        """The covariance that misfit common to all events gives the site's values."""
        cells = self._cells
        blocks = cells.sum(axis=0)
        cells = cells.reshape(-1, len(self.mean))
        return _positive(_jackknife(blocks, 1.0) - cells.T @ cells, self.precision)

    @cached_property
    def _cells(self) -> Array:
        """The shift that each block of each event gives: (events, blocks, unknowns)."""
        information = sum((each.information for each in self.evidence), np.zeros(1))
        prior = self.tempering * self._prior
        blocks = block_matrix(information, prior)
        gains = unabsorbed(np.tensordot(blocks, information, 1), information.sum(axis=0) + prior)
        scores = np.array([_times(gains, blocks @ each.score) for each in self.evidence])
        return scores @ self._parts[0].mT @ np.linalg.inv(self.precision)

    @cached_property
    def covariance(self) -> Array:
        """Of the site's values. Parts that rest on few events or blocks are widened to the 95 %
        point of Student's t, so that normal intervals can be drawn from the sum."""
        _, weights, pulls, precision = self._parts
        inverse, count = np.linalg.inv(precision), int(self.varies.sum())
        from_prior = inverse @ (self.tempering**2 * self._prior) @ inverse
        expected = inverse @ weights.sum(axis=0) @ inverse
        blocks = self._cells.shape[1]
        if count:
            shifts = _times(unabsorbed(weights, precision), pulls)[self.varies] @ inverse
            found = _jackknife(shifts, _student(count))
        else:
            found = _jackknife(self._cells.sum(axis=0), _student(blocks))
        total = expected + _positive(found - expected, precision) + from_prior
        total += self.shared * _student(blocks) * bool(count)
        total -= _positive(total - np.linalg.inv(self._prior), self._prior)
        return (total + total.T) / 2


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _jackknife(shifts: Array, factor: float) -> Array:
    centred = shifts - shifts.mean(axis=0)
    return centred.T @ centred * factor * (len(shifts) - 1) / len(shifts)


def _student(count: int) -> float:
    return float(stdtrit(max(count - 1, 1), 0.975) / ndtri(0.975)) ** 2


def _positive(difference: Array, metric: Array) -> Array:
    """A difference of covariances without its negative directions, whatever the units."""
    root = np.linalg.cholesky(metric)
    sizes, axes = np.linalg.eigh(root.T @ difference @ root)
    axes = np.linalg.solve(root.T, axes)
    return axes * np.maximum(sizes, 0) @ axes.T
