"""Follows a model equation by equation from its measured motion: what the three methods share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from backfem.core.protocols.problem import Change
from backfem.core.types import Array, Indices, Mask
from backfem.estimators.tracking.changes import ChangeTest
from backfem.estimators.tracking.regression.gate import Gate
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.regression.terms import Terms
from backfem.estimators.tracking.stepping import OK, Z_95, Track

# The latest shares of the samples that are also fitted by themselves, and the standard errors by
# which such a fit must differ to count.
_LATEST = (1 / 2, 1 / 4)
_CLEAR = 3.5


@dataclass(frozen=True)
class Followed:
    """A follower's estimates after each sample of a block, as in `Track`."""

    values: Array
    low: Array
    high: Array
    columns: Mapping[str, Array] = field(default_factory=dict)


class Follower(Protocol):
    """One method's estimate of one equation's unknowns, in the model's units."""

    def take(self, samples: Sequence[Array], status: Indices, changed: Mask) -> Followed:
        """Learn from each relation's samples whose `status` is OK, and amend that.

        `changed` is true where a new lasting change has just been found.
        """
        ...

    def posterior(self) -> tuple[Array, Array]: ...


class StoreyTracker:
    """A `Tracker` that gives each equation to its own follower."""

    def __init__(self, layout: Layout, followers: Sequence[Follower], least_change: float) -> None:
        self.parts = tuple(part.equation.name for part in layout.parts)
        self._parameters, self._dt = layout.problem.parameters, layout.record.dt
        self._terms, self._tangent = Terms(layout.recipe, layout.noise), layout.tangent
        self._members = [
            (part, follower, Gate(part), layout.change_test(part, least_change))
            for part, follower in zip(layout.parts, followers, strict=True)
        ]
        self._count = 0

    def skip(self, rows: Array) -> None:
        self._terms.take(rows)
        self._count += len(rows)

    def advance(self, rows: Array) -> Track:
        time = np.arange(self._count, self._count + len(rows)) * self._dt
        self._count += len(rows)
        columns = self._terms.take(rows)
        values, low, high = np.empty((3, len(rows), len(self._parameters)))
        statuses = np.empty((len(self.parts), len(rows)), dtype=np.int64)
        extra: dict[str, Array] = {}
        changes = []
        for number, (part, follower, gate, test) in enumerate(self._members):
            samples = [columns[:, span].copy() for span in part.columns]
            status = gate.take(samples[0])
            found, changed = test.take(np.where(status[:, None] == OK, samples[0], np.nan))
            followed = follower.take(samples, status, changed)
            statuses[number] = status
            values[:, part.places] = followed.values
            low[:, part.places], high[:, part.places] = followed.low, followed.high
            extra |= followed.columns
            changes += [
                Change(float(time[row]), part.equation.unknowns[found[row]])
                for row in (found >= 0).nonzero()[0]
            ]
        changes.sort(key=lambda change: change.time)
        return Track(time, values, low, high, statuses.T, extra, tuple(changes))

    def posterior(self) -> tuple[Array, Array]:
        size = len(self._parameters)
        mean, covariance = np.empty(size), np.zeros((size, size))
        for part, follower, _, test in self._members:
            values, own = follower.posterior()
            if not self._tangent:
                own = own + np.diag(_overlooked(values, np.diag(own), test))
            block = np.ix_(part.places, part.places)
            mean[part.places], covariance[block] = _in_free(part, values, own)
        return mean, covariance


def _overlooked(values: Array, variance: Array, test: ChangeTest) -> Array:
    """The variance to add where a plain fit of the same samples is less sure, or disagrees."""
    added = np.zeros(len(values))
    if whole := test.since_change():
        other, scatter = whole
        added = np.maximum(scatter - variance, 0)
        added += np.maximum((values - other) ** 2 - 2 * variance, 0)
    # A change that was missed leaves both between the old value and the new.
    for other, scatter in filter(None, map(test.since_change, _LATEST)):
        squares = (values - other) ** 2
        clear = squares > _CLEAR**2 * (variance + scatter)
        added = np.maximum(added, clear * (squares + scatter))
    return added


def _in_free(part: Part, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """A normal in free coordinates whose 95 % interval holds that of this one, within reason."""
    parameters = part.parameters
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    mean = np.clip(mean, *part.limits)
    # A logarithm cannot reach zero: a value lost in its own error is put at a part of that.
    size = np.maximum(np.abs(mean), std / 2)
    free = parameters.clip(parameters.to_free(np.where(parameters.logarithmic, size, mean)))
    reach = Z_95 * std / size
    logarithm = np.maximum(np.log1p(reach), -np.log(np.maximum(1 - reach, 0.05))) / Z_95
    scale = np.where(parameters.logarithmic, logarithm / std * np.sign(part.guess), 1.0)
    return free, covariance * np.outer(scale, scale)
