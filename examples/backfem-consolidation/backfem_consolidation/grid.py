"""An estimator plug-in: the posterior on a grid, for one or two unknowns."""

import itertools
from typing import Annotated

import numpy as np
from pydantic import Field

from backfem import Estimate, EstimatorSettings, History, InputError, ModelFailure, Problem, Runner


class Grid(EstimatorSettings):
    """The posterior's mean and covariance, summed over a grid that closes in on it."""

    points: Annotated[int, Field(ge=9, le=201)] = 21
    rounds: Annotated[int, Field(ge=1, le=20)] = 4

    def check(self, problem: Problem) -> None:
        if len(problem.parameters) > 2 or not np.isfinite(problem.parameters.prior_std).all():
            raise InputError("a grid serves one or two unknowns with priors", "Use ek-wli.")
        if any(each.std is None for each in problem.data.fitted):
            raise InputError("a grid needs every sensor's noise", "Give each its `std`.")

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        # Estimators work in free coordinates, in which every prior is normal.
        unknowns, means = problem.parameters, []
        mean, spread = unknowns.centre, unknowns.prior_std
        for done in range(self.rounds):
            runner.report("Summing over the grid", done / self.rounds)
            ends = unknowns.clip(mean - 5 * spread), unknowns.clip(mean + 5 * spread)
            axes = np.linspace(*ends, self.points)
            grid = np.array(list(itertools.product(*axes.T)))
            weights = _posterior(problem, runner, grid)
            mean = weights @ grid
            covariance = (grid - mean).T * weights @ (grid - mean)
            std, cell = np.sqrt(np.diag(covariance)), axes[1] - axes[0]
            spread = np.maximum(std, cell / 2)
            means.append(unknowns.to_natural(mean))
        history = History("row", np.full(self.rounds, problem.data.steps), np.array(means))
        noise = {each.name: each.std for each in problem.data.fitted}
        return Estimate(mean, covariance, history, converged=bool(all(std > cell)), noise=noise)


def _posterior(problem: Problem, runner: Runner, grid: np.ndarray) -> np.ndarray:
    """Each point's weight. Runs through the runner are counted, kept and spread over workers."""
    unknowns, data = problem.parameters, problem.data
    chi_square = (((grid - unknowns.centre) / unknowns.prior_std) ** 2).sum(axis=1)
    for point, run in enumerate(runner.predict_many([unknowns.values(free) for free in grid])):
        if isinstance(run, ModelFailure):
            chi_square[point] = np.inf
            continue
        for each in data.fitted:
            residuals = data.as_read(each, run[each.name]) - data.measured[each.name]
            chi_square[point] += np.sum((residuals[data.used[each.name]] / each.std) ** 2)
    weights = np.exp((chi_square.min() - chi_square) / 2)
    return weights / weights.sum()
