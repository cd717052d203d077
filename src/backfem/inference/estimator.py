"""What a kind of estimator registers."""

import math
from typing import Annotated

from pydantic import Field

from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.settings import Settings
from backfem.execution.runner import Runner

_PATIENCE = 7200.0
"""The seconds of stated cost that a run may take unless `max_runs` allows more."""
_FEWEST_JACOBIANS = 16
_RUNS_FOR_RIVALS = 5
_SHARE_FOR_FORECASTS = 0.2


class EstimatorSettings(Settings):
    """The `[estimator]` table of one kind, without `kind`. Subclasses are the entry points.

    The first line of a subclass's docstring describes it in `backfem list`.
    """

    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    max_runs: Annotated[int, Field(strict=True, gt=0, le=10**12)] | None = None

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if this method cannot serve the problem. Runs no model."""

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        """Estimate the unknowns. Forward runs go through `runner`; `check` has passed."""
        raise NotImplementedError

    def run_budget(self, problem: Problem, cost: float) -> float:
        """The most forward runs for the whole analysis, if each takes `cost` seconds."""
        unknowns = len(problem.parameters)
        return self.max_runs or max(_PATIENCE // cost, _FEWEST_JACOBIANS * (unknowns + 1))

    def expected_runs(self, problem: Problem, runner: Runner) -> float | None:
        """Roughly how many forward runs the analysis takes, if that can be told. Makes none."""
        return None

    def runs_held_back(self, problem: Problem, budget: float) -> float:
        """Those of the budget that bands and forecasts need once the estimate is made."""
        least = len(problem.parameters) + 1 + _RUNS_FOR_RIVALS
        staged = problem.data.stages and budget < math.inf
        return max(least, _SHARE_FOR_FORECASTS * budget if staged else 0.0)


def estimate_within_budget(
    settings: EstimatorSettings, problem: Problem, runner: Runner
) -> Estimate:
    """The estimate, from no more runs than leave the rest of the analysis what it needs."""
    budget = min(runner.spare, settings.run_budget(problem, runner.cost))
    with runner.within(budget - settings.runs_held_back(problem, budget)):
        return settings.estimate(problem, runner)
