"""Weighted global iteration: filter the record again and again, until the answer stands still."""

from dataclasses import dataclass, replace

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.protocols.statespace import Steppable
from backfem.core.types import Array, Mask
from backfem.estimators.ek_wgi.one_pass import Belief, Pass, Tuning, filter_pass
from backfem.estimators.filter_record import Record
from backfem.inference.misfit import Misfit

# Doubt keeps a filter that starts far off on the record, but it biases the unknowns. So it fades
# by this factor with each pass, as does the tracking of the noise.
_FADE = 0.1
_FORGET = 0.02
_FADED = 0.05

_SETBACK = 1.2
"""A pass that raises the misfit by this factor is rejected, like one that blows up."""
_RETREAT = 0.1
"""After a rejection the covariance is multiplied by this, so that the filter moves less."""
_MOST_REJECTIONS = 5

_LEAST_STABILITY = 1e-6
"""θ̄ of readings without noise is made of rounding errors, whose changes mean nothing."""

# By default an unknown may move by this share of its standard deviation, and of its value.
_SHARE_OF_STD = 0.25
_SHARE_OF_VALUE = 5e-4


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
    rejections: tuple[str, ...]


@dataclass(frozen=True)
class Iteration:
    """What every pass shares. `weights` has one for each unknown.

    A stage ends on the relative change of θ̄ (eq. 26) and π̄ (eq. 27), or else after `passes`.
    """

    model: Steppable
    parameters: Parameters
    weights: Array
    passes: int
    stability: float
    change: float | None
    input_noise: float

    def run(self, name: str, record: Record, start: Belief, free: Mask) -> Stage:
        """Pass over the record until both criteria hold. A pass that goes astray is rejected."""
        misfit = record.size.misfit
        rounds: list[Round] = []
        rejections: list[str] = []
        belief, doubt, error, converged = start, 1.0, np.inf, False
        while len(rounds) < self.passes and len(rejections) < _MOST_REJECTIONS:
            misfit.sensitivities.runner.report(f"Filtering the {name}, pass {len(rounds) + 1}")
            try:
                result = self._pass(record, belief, free, doubt)
                error = _error(misfit, result.end.mean, _SETBACK * error)
            except ModelFailure as failure:
                rejections.append(str(failure))
                belief = replace(belief, covariance=_RETREAT * belief.covariance)
                continue
            rounds.append(self._round(result, rounds[-1] if rounds else None, start))
            if converged := doubt < _FADED and self._settled(rounds[-2], rounds[-1], free):
                break
            belief, doubt = self.restart(result.end, free), _FADE * doubt
        return Stage(name, free, tuple(rounds), converged, tuple(rejections))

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

    def _round(self, result: Pass, before: Round | None, start: Belief) -> Round:
        moved = self._values(result.end) - self._values(before.result.end if before else start)
        change = float(np.sum(np.abs(moved) / self._sizes(result.end)))
        uses = 1 + (before.uses if before else 0.0) / self.weights
        return Round(result, _stability(result.errors), change, uses)

    def _settled(self, before: Round, now: Round, free: Mask) -> bool:
        """θ̄ is a spread across sensors, so with one sensor it is 0 and π̄ decides alone."""
        limit = self.change
        if limit is None:
            end = now.result.end
            std = np.sqrt(np.diag(now.covariance)) * np.abs(self.parameters.slope(end.mean))
            limit = np.sum(_SHARE_OF_STD * std / self._sizes(end) + _SHARE_OF_VALUE * free)
        allowed = self.stability * now.stability + _LEAST_STABILITY
        return bool(now.change < limit and abs(before.stability - now.stability) < allowed)

    def _values(self, belief: Belief) -> Array:
        return self.parameters.to_natural(belief.mean)

    def _sizes(self, belief: Belief) -> Array:
        """What a change is a share of. A value that can pass zero takes a tenth of its prior."""
        least = np.where(self.parameters.logarithmic, 0.0, 0.1 * self.parameters.spread)
        return np.maximum(np.abs(self._values(belief)), least)


def _error(misfit: Misfit, free: Array, most: float) -> float:
    """The geometric mean of the sensors' misfits in a plain run, which no reading corrects.

    Raises `ModelFailure` if there is none, or if it is above `most`.
    """
    # A misfit of a thousandth of the signal is as good as none.
    least = 1e-6 * misfit.counts * misfit.levels**2 + 1e-300
    error = float(np.exp(np.mean(np.log(misfit.at(free).squares + least)) / 2))
    if error > most:
        raise ModelFailure("the fit grew worse")
    return error


def _stability(errors: Array) -> float:
    """θ̄ of eq. 26."""
    return float(np.linalg.norm(errors - errors.mean())) if len(errors) else 0.0
