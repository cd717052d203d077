"""Damped Gauss-Newton as an estimator of its own."""

from backfem.core.problem import Estimate, Problem
from backfem.core.runner import Runner
from backfem.estimators.refine import refine
from backfem.estimators.settings import FitSettings


class GaussNewton(FitSettings):
    """Damped least squares on all readings at once. Needs no priors."""

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        return refine(problem, runner, self, [problem.parameters.start])
