"""Damped Gauss-Newton as an estimator of its own."""

from backfem.core.protocols.problem import Estimate, Problem
from backfem.execution.runner import Runner
from backfem.inference.refine import refine
from backfem.inference.settings import FitSettings


class GaussNewton(FitSettings):
    """Damped least squares on all readings at once. Needs no priors."""

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        return refine(problem, runner, self, [problem.parameters.start])
