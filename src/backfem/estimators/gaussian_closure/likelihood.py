"""The last step when part of the input is unmeasured: the most probable unknowns and noise.

No single run of the model can then match the readings, so the fit is to the filter's innovations.
For given unknowns, the readings' likelihood is the product of the innovations' normal densities.
Fisher's scoring climbs it, with slopes from neighbouring filters that run side by side.
"""

from dataclasses import dataclass

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.runner import Runner
from backfem.core.types import Array, Indices
from backfem.estimators.filter_record import Record
from backfem.estimators.gaussian_closure.closure import Closure
from backfem.estimators.gaussian_closure.moments import Gaussians

_NUDGE = 1e-5
_MOST_HALVINGS = 6

# Twice the gain in log probability that the next step promises: it is then 0.1 std long.
_SETTLED = 0.01

# A weak prior on the logarithm of a sensor's noise, for one that the readings cannot see.
_NOISE_SPREAD = 3.0


@dataclass(frozen=True)
class Peak:
    """The unknowns' mean and covariance, and each sensor's noise variance."""

    mean: Array
    covariance: Array
    noise: Array
    converged: bool


@dataclass(frozen=True)
class _Score:
    """The log probability at a point, its slopes, and its Fisher information."""

    point: Array
    value: float
    slopes: Array
    information: Array


@dataclass(frozen=True)
class Likelihood:
    """A point is the unknowns' free coordinates, then the log std of each `unstated` sensor."""

    closure: Closure
    record: Record
    noise: Array
    unstated: Indices

    def climb(self, start: Array, most_steps: int, runner: Runner) -> Peak:
        each, count = self.closure.parameters, len(start)
        lower = np.append(each.lower, np.log(self.record.least[self.unstated]) / 2)
        upper = np.append(each.upper, np.full(len(self.unstated), np.inf))
        longest = np.append(each.spread, np.ones(len(self.unstated)))
        score = self._score(np.append(start, np.log(self.noise[self.unstated]) / 2), longest, upper)
        for step in range(most_steps + 1):
            runner.report(f"Fitting the innovations, step {step + 1}")
            blocked = np.where(score.slopes < 0, score.point <= lower, score.point >= upper)
            moves = np.zeros(len(blocked))
            moves[~blocked] = (
                _inverse(score.information[~blocked][:, ~blocked]) @ score.slopes[~blocked]
            )
            promise = moves @ score.slopes
            if promise < _SETTLED or step == most_steps:
                break
            moves /= max(1.0, np.abs(moves / longest).max())
            trials = (
                np.clip(score.point + moves / 2**k, lower, upper) for k in range(_MOST_HALVINGS)
            )
            scores = (self._tried(point, longest, upper) for point in trials)
            better = next((s for s in scores if s and s.value > score.value), None)
            if better is None:
                break
            score = better
        covariance = _inverse(score.information)[:count, :count]
        noise = self._noise(score.point[None])[0]
        return Peak(score.point[:count], covariance, noise, bool(promise < 25 * _SETTLED))

    def _noise(self, points: Array) -> Array:
        noise = np.tile(self.noise, (len(points), 1))
        noise[:, self.unstated] = np.exp(2 * points[:, len(self.closure.parameters) :])
        return noise

    def _tried(self, point: Array, sizes: Array, upper: Array) -> _Score | None:
        try:
            return self._score(point, sizes, upper)
        except ModelFailure:
            return None

    def _score(self, point: Array, sizes: Array, upper: Array) -> _Score:
        each, space = self.closure.parameters, self.closure.space
        nudges = _NUDGE * sizes * np.where(point + _NUDGE * sizes > upper, -1, 1)
        points = np.vstack([point, point + np.diag(nudges)])
        states = np.tile(space.initial(), (len(points), 1))
        rest = Gaussians(states, np.zeros((*states.shape, states.shape[1])))
        instants = self.closure.run(self.record, rest, self._noise(points), points[:, : len(each)])
        found = [instant.innovations for instant in instants if instant.innovations]
        errors, std = np.hstack([f.values for f in found]), np.hstack([f.std for f in found])
        scores = errors[0] / std[0]
        by_error = (errors[1:] - errors[0]) / std[0] / nudges[:, None]
        by_width = np.log(std[1:] / std[0]) / nudges[:, None]
        centre = np.append(each.centre, np.log(self.noise[self.unstated]) / 2)
        weights = np.append(each.prior_std, np.full(len(self.unstated), _NOISE_SPREAD)) ** -2.0
        # An unknown with no prior and no effect would leave the information singular.
        floor = np.maximum(weights, 1e-8 / sizes**2)
        return _Score(
            point,
            -np.log(std[0]).sum() - (scores @ scores + weights @ (point - centre) ** 2) / 2,
            by_width @ (scores**2 - 1) - by_error @ scores - weights * (point - centre),
            by_error @ by_error.T + 2 * by_width @ by_width.T + np.diag(floor),
        )


def _inverse(information: Array) -> Array:
    scale = np.outer(*[np.diag(information) ** -0.5] * 2)
    return np.linalg.inv(information * scale + 1e-14 * np.eye(len(scale))) * scale
