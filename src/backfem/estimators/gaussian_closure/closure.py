"""The Kalman filter on the statistically linearised equations, for m Gaussians at once."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.protocols.expectations import ExpectedStep, GaussianExpectations
from backfem.core.protocols.statespace import StateSpace, Steppable
from backfem.core.types import Array, Mask
from backfem.estimators.filter_record import Record
from backfem.estimators.gaussian_closure.moments import (
    Gaussians,
    Innovations,
    Moments,
    quadrature_rule,
)


@dataclass(frozen=True)
class Instant:
    """One sample: the belief after it, and what all sensors were expected to read before it.

    The `innovations` are those of the sensors that were `read`.
    """

    belief: Gaussians
    expected: Moments
    read: Mask
    innovations: Innovations | None


@dataclass(frozen=True)
class Closure:
    """A state space, its exact expectations if it has any, and the unmeasured part of its input.

    `load_std` is the standard deviation of that part, which is held over each step. A Gaussian is
    over the states, and then over the unknowns' free coordinates unless those are `held`.
    """

    space: StateSpace
    expected_step: ExpectedStep | None
    parameters: Parameters
    load_std: float
    points: int

    @classmethod
    def of(
        cls,
        model: Steppable,
        parameters: Parameters,
        around: Array,
        dt: float,
        density: float,
        points: int,
    ) -> Self:
        """With sub-steps that suit the free coordinates `around`, and white noise of this S₀."""
        arguments = parameters.names, dt, parameters.values(parameters.clip(around))
        exact = model.expected_step(*arguments) if isinstance(model, GaussianExpectations) else None
        load_std = math.sqrt(2 * math.pi * density / dt)
        return cls(model.state_space(*arguments), exact, parameters, load_std, points)

    def start(self, mean: Array, covariance: Array) -> Gaussians:
        """One Gaussian: the model's initial state, known exactly, and these unknowns."""
        size = len(self.space.states)
        means = np.concatenate([self.space.initial(), mean])
        return Gaussians(means[None], np.pad(covariance, (size, 0))[None])

    def run(
        self, record: Record, belief: Gaussians, noise: Array, held: Array | None = None
    ) -> Iterator[Instant]:
        """Filter the record. `noise` (m, sensors) are variances; `held` (m, p) free coordinates.

        Raises `ModelFailure` if the filter blows up.
        """
        size, each = len(self.space.states), self.parameters
        joined = belief.means.shape[1] - size
        values = self._natural(np.empty((1, 0)) if held is None and not each else held)
        loads, drives = record.loads.tolist(), record.drives
        wander = np.diag(np.pad(each.drift**2, (size, 0))) if joined else 0.0
        for k, (load, readings) in enumerate(zip(loads, record.readings, strict=True)):
            with np.errstate(all="ignore"):
                if k:
                    belief = belief.advanced(self._step(belief, values, drives[k - 1]), joined)
                    belief = Gaussians(belief.means, belief.covariances + wander)
                expected = self._through(self.space.observe, belief, values, load)
                read, innovations = np.isfinite(readings), None
                if read.any():
                    seen = expected if read.all() else expected[read]
                    belief, innovations = belief.updated(seen, readings[read], noise[:, read])
                if not math.isfinite(belief.means.sum() + belief.covariances.sum()):
                    raise ModelFailure(f"the closure filter blew up at {k * record.dt:.3g} s")
            if joined:
                belief.means[:, size:] = each.clip(belief.means[:, size:])
            yield Instant(belief, expected, read, innovations)

    def _natural(self, free: Array | None) -> Array | None:
        return None if free is None else self.parameters.to_natural(self.parameters.clip(free))

    def _step(self, belief: Gaussians, values: Array | None, drive: Array) -> Moments:
        if self.expected_step:
            if values is None:
                return self._given_unknowns(self.expected_step, belief, drive)
            return self._exactly(self.expected_step, belief, values, drive)
        moved = self._through(self.space.step, belief, values, drive)
        if not self.load_std:
            return moved
        # A step takes one input for all its states, so the load's effect is found at the mean.
        size = len(self.space.states)
        states = belief.means[:, :size]
        own = self.parameters.to_natural(belief.means[:, size:]) if values is None else values
        more, less = (self.space.step(states, own, drive + s * self.load_std) for s in (1, -1))
        push = (more - less)[:, :, None] / 2
        return Moments(moved.means, moved.covariances + push @ push.mT, moved.cross)

    def _through(
        self,
        function: Callable[..., Array],
        belief: Gaussians,
        values: Array | None,
        load: Array | float,
    ) -> Moments:
        size = len(self.space.states)

        def at(points: Array) -> Array:
            rows = points.reshape(-1, points.shape[2])
            if values is None:
                own = self._natural(rows[:, size:])
            else:
                own = values.repeat(points.shape[1], axis=0)
            outputs = function(rows[:, :size], own, load)
            return outputs.reshape(*points.shape[:2], outputs.shape[1])

        return belief.through(at, self.points)

    def _exactly(
        self, step: ExpectedStep, belief: Gaussians, values: Array, drive: Array
    ) -> Moments:
        count, size = belief.means.shape
        means, covariances = np.zeros((count, size + 1)), np.zeros((count, size + 1, size + 1))
        means[:, :size], covariances[:, :size, :size] = belief.means, belief.covariances
        covariances[:, size, size] = self.load_std**2
        moved = Gaussians(means, covariances).along(*step(means, covariances, values, drive))
        return Moments(moved.means, moved.covariances, moved.cross[:, :, :size])

    def _given_unknowns(self, step: ExpectedStep, belief: Gaussians, drive: Array) -> Moments:
        """Quadrature over the unknowns of one Gaussian, and exact expectations over its states."""
        count = len(self.parameters)
        # With the unknowns first, the root's last block is the states' spread for given unknowns.
        order = np.roll(np.arange(belief.means.shape[1]), count)
        reordered = Gaussians(belief.means[:, order], belief.covariances[:, order][:, :, order])
        root = reordered.roots()[0]
        offsets = quadrature_rule(count, self.points // 8) @ root[np.argsort(order), :count].T
        points, rest = belief.means + offsets, root[count:, count:]
        given = Gaussians(points[:, :-count], (rest @ rest.T)[None])
        values = self.parameters.to_natural(self.parameters.clip(points[:, -count:]))
        moved = self._exactly(step, given, values, drive)
        mean = moved.means.mean(axis=0)
        weighted = (moved.means - mean).T / len(points)
        cross = weighted @ offsets
        cross[:, :-count] += moved.cross.mean(axis=0)
        covariance = weighted @ (moved.means - mean) + moved.covariances.mean(axis=0)
        return Moments(mean[None], covariance[None], cross[None])
