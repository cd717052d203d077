"""The settings of EK-WGI, its two stages, and its last step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool, field_validator

from backfem.core.data.parameters import Parameters
from backfem.core.errors import InputError
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.protocols.statespace import StateSpace
from backfem.core.settings import Count, Name, NonNegative, Positive, Real, position
from backfem.core.types import Array
from backfem.estimators.ek_wgi.iteration import Iteration, Stage
from backfem.estimators.ek_wgi.one_pass import Belief
from backfem.estimators.ek_wgi.quiet_start import linear_unknowns
from backfem.estimators.ek_wgi.trace import charts, history
from backfem.estimators.ek_wgi.unrefined import unrefined
from backfem.estimators.filter_record import Record
from backfem.estimators.linearise import first_space, require_steppable
from backfem.execution.runner import Runner
from backfem.inference.history import joined
from backfem.inference.likelihood import Likelihood
from backfem.inference.refine import misfit_of, refine
from backfem.inference.settings import FitSettings

Weight = Annotated[Real, Field(ge=1, le=1e6)]

_KIND = "ek-wgi"


class EkWgi(FitSettings):
    """Kalman filter on response and unknowns, passed over a record repeatedly, then a fit."""

    weight: Weight = 3.0
    weights: dict[Name, Weight] = Field(default_factory=dict)
    passes: Annotated[Count, Field(le=1000)] = 20
    stability_tolerance: Positive = 0.05
    change_tolerance: Positive | None = None
    linear_until: Positive | None = None
    hold_linear: StrictBool = False
    input_noise: NonNegative = 0.0
    refine: StrictBool = True

    @field_validator("weights", mode="before")
    @classmethod
    def _names_are_quoted(cls, weights: Any) -> Any:
        if isinstance(weights, dict) and any(isinstance(each, dict) for each in weights.values()):
            raise ValueError('A name with a dot needs quotes. Write it as "1F.damping" = 2.')
        return weights

    def check(self, problem: Problem) -> None:
        require_steppable(problem, _KIND)
        super().check(problem)
        for name in self.weights:
            position(name, problem.parameters.names, "unknown", "estimator.weights")
        if not self.refine and (self.robust or (self.starts or 1) > 1):
            mend = "Remove them, or set refine = true."
            raise InputError("`robust` and `starts` need the last step", mend, where="estimator")
        if self.hold_linear and self.linear_until is None:
            cause = "there is no first stage whose values could be held"
            raise InputError(cause, "Add linear_until.", where="estimator.hold_linear")
        self._check_record(problem)
        first_space(problem, _KIND)

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        space, misfit = first_space(problem, _KIND), misfit_of(problem, runner, self)
        record = Record.of(problem, space, misfit)
        with runner.within(runner.spare / 2):
            stages = self._stages(problem, space, record)
        trace = history(problem, stages)
        if self.refine:
            estimate = refine(problem, runner, self, _starts(problem.parameters, stages))
            # The passes are kept even if the search goes on from another start.
            if trace:
                estimate = replace(estimate, history=joined(trace, estimate.history))
        else:
            wanders = self.input_noise or problem.parameters.drift.any()
            likelihood = None if wanders else Likelihood(misfit)
            estimate = unrefined(problem, stages, trace, record, likelihood)
        return replace(
            estimate,
            charts=estimate.charts + charts(problem, stages),
            details={**estimate.details, "stages": [_summary(stage) for stage in stages]},
        )

    def _check_record(self, problem: Problem) -> None:
        data = problem.data
        assert data.dt is not None
        first = min(int(data.used[each.name].argmax()) for each in data.fitted) * data.dt
        last = (data.steps_read - 1) * data.dt
        if last == 0:
            cause = "a filter needs readings after the first sample"
            raise InputError(cause, "Give a longer record.", where="observations")
        if self.linear_until is not None and not first + data.dt <= self.linear_until < last:
            raise InputError(
                f"{self.linear_until:g} s is not inside the readings that are fitted, which run"
                f" from {first:g} to {last:g} s",
                "Give the time at which the shaking stops being slight, or leave it out.",
                where="estimator.linear_until",
            )

    def _stages(self, problem: Problem, space: StateSpace, record: Record) -> list[Stage]:
        """The paper's section 3(3): the quiet start, if it is named, and then the whole record."""
        model, parameters = require_steppable(problem, _KIND), problem.parameters
        weights = np.array([self.weights.get(name, self.weight) for name in parameters.names])
        criteria = self.passes, self.stability_tolerance, self.change_tolerance
        iteration = Iteration(model, parameters, weights, *criteria, self.input_noise)
        prior = np.diag(parameters.spread**2)
        belief = Belief(parameters.start, prior, record.first_noise)
        stages, free = [], np.ones(len(parameters), dtype=bool)
        if self.linear_until is not None:
            quiet = record.until(round(self.linear_until / record.dt) + 1)
            linear = linear_unknowns(space, parameters, quiet)
            if linear.any():
                stages.append(iteration.run("quiet start", quiet, belief, linear))
            if stages and stages[0].rounds:
                found = iteration.restart(stages[0].rounds[-1].result.end, linear)
                covariance = found.covariance + prior * ~linear
                belief = Belief(found.mean, covariance, belief.noise)
                if self.hold_linear:
                    belief = replace(belief, mean=stages[0].rounds[-1].result.end.mean)
                    free = ~linear
        if free.any():
            stages.append(iteration.run("whole record", record, belief, free))
        return stages


def _starts(parameters: Parameters, stages: Sequence[Stage]) -> list[Array]:
    """Where the last pass ended. A filter that never settled is backed up by the first guess."""
    ends = [stage.rounds[-1].result.end.mean for stage in stages if stage.rounds]
    return ends[-1:] + ([] if stages[-1].converged else [parameters.start])


def _summary(stage: Stage) -> dict[str, Any]:
    return {
        "name": stage.name,
        "passes": len(stage.rounds),
        "rejected": len(stage.rejections),
        "converged": stage.converged,
        "stability": [each.stability for each in stage.rounds],
        "change": [each.change for each in stage.rounds],
    }
