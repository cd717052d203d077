"""The settings that every estimator with a last step on all readings shares."""

import math
from typing import Annotated, Literal

from pydantic import Field

from backfem.core.errors import InputError
from backfem.core.protocols.model import ExactSensitivities, offers
from backfem.core.protocols.problem import Problem
from backfem.core.settings import Count
from backfem.execution.runner import Runner
from backfem.inference.estimator import EstimatorSettings
from backfem.inference.misfit import Misfit
from backfem.inference.search import expected_search
from backfem.inference.sensitivities import Sensitivities

_LAST_JACOBIANS = 4
MOST_JOINT_UNKNOWNS = 2000
"""The most for which matrices of unknowns by unknowns are formed."""


class FitSettings(EstimatorSettings):
    """Settings of a fit to all readings. `starts` counts the first guess; None sizes the search."""

    sensitivities: Literal["auto", "influence", "exact"] = "auto"
    starts: Annotated[int, Field(strict=True, gt=0, le=100_000)] | None = None
    max_iterations: Count = 200
    robust: bool = False

    def run_budget(self, problem: Problem, cost: float) -> float:
        # Whoever asks for so many starts has chosen to pay for them.
        return math.inf if self.starts and not self.max_runs else super().run_budget(problem, cost)

    def expected_runs(self, problem: Problem, runner: Runner) -> float | None:
        misfit = Misfit(problem.data, Sensitivities(runner, problem.parameters, self.sensitivities))
        jacobian = 1 if misfit.sensitivities.exact else len(problem.parameters) + 1
        runs = (len(problem.data.stages) + _LAST_JACOBIANS) * jacobian
        runs += expected_search(misfit, self.starts, jacobian)
        return runs + self._filter_runs(problem, jacobian, self.run_budget(problem, runner.cost))

    def _filter_runs(self, problem: Problem, jacobian: int, budget: float) -> float:
        return 0

    def check(self, problem: Problem) -> None:
        if self.max_runs and self.max_runs < (least := 5 * len(problem.parameters) + 20):
            cause = f"{self.max_runs} runs are too few to fit {len(problem.parameters)} unknowns"
            mend = f'Allow at least {least}, or use kind = "ensemble-smoother" for many unknowns.'
            raise InputError(cause, mend, where="estimator.max_runs")
        require_readings(problem)
        if (count := len(problem.parameters)) > MOST_JOINT_UNKNOWNS:
            cause = f"there are {count} unknowns, and the limit is {MOST_JOINT_UNKNOWNS}"
            mend = 'Hold some of them fixed, or use kind = "ensemble-smoother".'
            raise InputError(cause, mend, where="parameters")
        readings = sum(int(problem.data.used[each.name].sum()) for each in problem.data.fitted)
        free = sum(not (each.factor or each.std or each.uniform) for each in problem.parameters)
        unstated = all(each.std is None for each in problem.data.fitted)
        if readings < free + unstated:
            cause = f"{readings} readings cannot fix {free} unknowns that have no prior"
            cause += ", and the noise too" if unstated else ""
            raise InputError(cause, "Add readings, priors or the sensors' std.", where="parameters")
        if self.sensitivities == "exact" and not offers(problem.model, ExactSensitivities):
            raise InputError(
                "this model offers no exact sensitivities",
                'Use "auto" or "influence".',
                where="estimator.sensitivities",
            )


def require_readings(problem: Problem) -> None:
    if not problem.parameters:
        mend = "Name them under [parameters], or use `backfem simulate` for a forward run."
        raise InputError("there are no unknowns", mend, where="parameters")
    if not problem.data.fitted:
        mend = "Give a sensor a file of readings, or use `backfem simulate` or `backfem plan`."
        raise InputError("there are no readings to fit", mend, where="observations")
