"""The probability of the unknowns and the noise when part of the input is unmeasured.

No single run of the model can then match the readings, so the fit is to the filter's innovations.
For given unknowns, the readings' likelihood is the product of the innovations' normal densities.
Its slopes come from neighbouring filters that run side by side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.types import Array, Indices
from backfem.estimators.filter_record import Record
from backfem.estimators.gaussian_closure.closure import Closure
from backfem.estimators.gaussian_closure.moments import Gaussians

_NUDGE = 1e-5

# A weak prior on the logarithm of a sensor's noise, for one that the readings cannot see.
_NOISE_SPREAD = 3.0

# Innovations that are held at once, which bounds the memory.
_MOST_INNOVATIONS = 5_000_000


@dataclass(frozen=True)
class Score:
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

    @cached_property
    def box(self) -> tuple[Array, Array, Array]:
        """A point's lower and upper bounds, and each coordinate's typical size."""
        each, count = self.closure.parameters, len(self.unstated)
        return (
            np.append(each.lower, np.log(self.record.least[self.unstated]) / 2),
            np.append(each.upper, np.full(count, np.inf)),
            np.append(each.spread, np.ones(count)),
        )

    def point_at(self, free: Array) -> Array:
        """These unknowns, with the noise as it was first measured."""
        return np.append(free, np.log(self.noise[self.unstated]) / 2)

    def noise_at(self, points: Array) -> Array:
        """Each sensor's variance at each point."""
        noise = np.tile(self.noise, (len(points), 1))
        noise[:, self.unstated] = np.exp(2 * points[:, len(self.closure.parameters) :])
        return noise

    def scores(self, points: Array) -> list[Score | None]:
        """The score of each row, or None where the filter blows up."""
        held = (points.size + len(points)) * self.record.readings.size
        if len(points) == 1 or held <= _MOST_INNOVATIONS:
            try:
                return [*self._together(points)]
            except ModelFailure:
                if len(points) == 1:
                    return [None]
        return [score for half in np.array_split(points, 2) for score in self.scores(half)]

    def _together(self, points: Array) -> list[Score]:
        (_, upper, sizes), size = self.box, points.shape[1]
        nudges = _NUDGE * sizes * np.where(points + _NUDGE * sizes > upper, -1, 1)
        trials = points[:, None] + nudges[:, None] * np.eye(size + 1, size, -1)
        trials = trials.reshape(-1, size)
        states = np.tile(self.closure.space.initial(), (len(trials), 1))
        rest = Gaussians(states, np.zeros((*states.shape, states.shape[1])))
        held = trials[:, : len(self.closure.parameters)]
        instants = self.closure.run(self.record, rest, self.noise_at(trials), held)
        found = [instant.innovations for instant in instants if instant.innovations]
        errors = np.split(np.hstack([each.values for each in found]), len(points))
        stds = np.split(np.hstack([each.std for each in found]), len(points))
        return list(map(self._score, points, nudges, errors, stds))

    def _score(self, point: Array, nudges: Array, errors: Array, std: Array) -> Score:
        """From the innovations at the point, and then at each of its nudged neighbours."""
        each = self.closure.parameters
        scores = errors[0] / std[0]
        by_error = (errors[1:] - errors[0]) / std[0] / nudges[:, None]
        by_width = np.log(std[1:] / std[0]) / nudges[:, None]
        away = point - self.point_at(each.centre)
        weights = np.append(each.prior_std, np.full(len(self.unstated), _NOISE_SPREAD)) ** -2.0
        # An unknown with no prior and no effect would leave the information singular.
        floor = np.maximum(weights, 1e-8 / self.box[2] ** 2)
        return Score(
            point,
            -np.log(std[0]).sum() - (scores @ scores + weights @ away**2) / 2,
            by_width @ (scores**2 - 1) - by_error @ scores - weights * away,
            by_error @ by_error.T + 2 * by_width @ by_width.T + np.diag(floor),
        )
