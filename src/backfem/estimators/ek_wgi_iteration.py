"""Weighted global iteration: filter the record again and again, until the answer stands still."""

from dataclasses import dataclass, replace

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.parameters import Parameters
from backfem.core.runner import Runner
from backfem.core.statespace import Steppable
from backfem.core.types import Array, Mask
from backfem.estimators.ek_wgi_pass import Belief, Pass, Record, Tuning, filter_pass

# Doubt keeps a filter that starts far off on the record, but it biases the unknowns. So it fades
# by this factor with each pass, as does the tracking of the noise.
_FADE = 0.1
_FORGET = 0.02
_FADED = 0.05

_RETREAT = 0.1
"""After a blow-up, the covariance is multiplied by this, so that the filter takes shorter steps."""
_MOST_REJECTIONS = 4

_LEAST_STABILITY = 1e-6
"""θ̄ of readings without noise is made of rounding errors, whose changes mean nothing."""

# By default an unknown may move by this share of its standard deviation, and of its value.
_SHARE_OF_STD = 0.25
_SHARE_OF_VALUE = 5e-4


@dataclass(frozen=True)
class Criteria:
    """What ends a stage: the relative change of θ̄ (eq. 26) and π̄ (eq. 27), or else `passes`."""

    passes: int
    stability: float
    change: float | None


@dataclass(frozen=True)
class Round:
    """A pass, its θ̄ and π̄, and how many times over its covariance has counted the readings."""

    result: Pass
    stability: float
    change: float
    uses: Array

    @property
    def covariance(self) -> Array:
        """The filter's covariance, with the readings counted once."""
        return self.result.end.covariance * np.sqrt(np.outer(self.uses, self.uses))


@dataclass(frozen=True)
class Stage:
    """The passes over one part of the record, in which the `free` unknowns could move."""

    name: str
    free: Mask
    rounds: tuple[Round, ...]
    converged: bool
    failures: tuple[ModelFailure, ...]


@dataclass(frozen=True)
class Iteration:
    """What every pass shares. `weights` has one for each unknown."""

    model: Steppable
    parameters: Parameters
    weights: Array
    criteria: Criteria
    input_noise: float
    runner: Runner

    def run(self, name: str, record: Record, start: Belief, free: Mask) -> Stage:
        """Pass over the record until both criteria hold. A pass that blows up is rejected."""
        rounds: list[Round] = []
        failures: list[ModelFailure] = []
        belief, doubt, converged = start, 1.0, False
        while len(rounds) < self.criteria.passes and not converged:
            self.runner.report(f"Filtering the {name}, pass {len(rounds) + 1}")
            try:
                result = self._pass(record, belief, free, doubt)
            except ModelFailure as failure:
                failures.append(failure)
                if len(failures) > _MOST_REJECTIONS:
                    break
                belief, doubt = replace(belief, covariance=_RETREAT * belief.covariance), 1.0
                continue
            before = rounds[-1].result.end if rounds else start
            uses = 1 + (rounds[-1].uses if rounds else 0.0) / self.weights
            moved = np.abs(self._values(result.end) - self._values(before))
            change = float(np.sum(moved / self._sizes(result.end)))
            rounds.append(Round(result, _stability(result.errors), change, uses))
            converged = doubt < _FADED and self._settled(rounds[-2], rounds[-1], free)
            belief, doubt = self.restart(result.end, free), _FADE * doubt
        return Stage(name, free, tuple(rounds), converged, tuple(failures))

    def restart(self, end: Belief, free: Mask) -> Belief:
        """The next pass's start: the last one's end, its covariance weighted, and the prior.

        The weight forgets the prior along with the readings, so the prior is taken in afresh, as
        they are. An unknown that they cannot see then stays at its prior, and does not wander.
        """
        parameters, block = self.parameters, np.ix_(free, free)
        scale = parameters.spread[free]
        growth = np.sqrt(self.weights[free]) / scale
        variances, axes = np.linalg.eigh(growth[:, None] * end.covariance[block] * growth)
        variances = np.maximum(variances, 0.0)
        merged = scale[:, None] * (axes * (variances / (1 + variances))) @ axes.T * scale
        pull = (parameters.centre - end.mean) / parameters.prior_std**2
        mean, covariance = end.mean.copy(), np.zeros_like(end.covariance)
        mean[free] += merged @ pull[free]
        covariance[block] = merged
        return Belief(parameters.clip(mean), covariance, end.noise)

    def _pass(self, record: Record, belief: Belief, free: Mask, doubt: float) -> Pass:
        parameters = self.parameters
        space = self.model.state_space(parameters.names, record.dt, parameters.values(belief.mean))
        start = replace(belief, covariance=belief.covariance * np.outer(free, free))
        tuning = Tuning(_FORGET * doubt, doubt, self.input_noise)
        return filter_pass(space, parameters, record, start, tuning)

    def _settled(self, before: Round, now: Round, free: Mask) -> bool:
        """θ̄ is a spread across sensors, so with one sensor it is 0 and π̄ decides alone."""
        limit = self.criteria.change
        if limit is None:
            end = now.result.end
            std = np.sqrt(np.diag(now.covariance)) * np.abs(self.parameters.slope(end.mean))
            limit = np.sum(_SHARE_OF_STD * std / self._sizes(end) + _SHARE_OF_VALUE * free)
        allowed = self.criteria.stability * now.stability + _LEAST_STABILITY
        return bool(now.change < limit and abs(before.stability - now.stability) < allowed)

    def _values(self, belief: Belief) -> Array:
        return self.parameters.to_natural(belief.mean)

    def _sizes(self, belief: Belief) -> Array:
        """What a change is a share of. A value that can pass zero takes a tenth of its prior."""
        least = np.where(self.parameters.logarithmic, 0.0, 0.1 * self.parameters.spread)
        return np.maximum(np.abs(self._values(belief)), least)


def _stability(errors: Array) -> float:
    """θ̄ of eq. 26."""
    return float(np.linalg.norm(errors - errors.mean())) if len(errors) else 0.0
