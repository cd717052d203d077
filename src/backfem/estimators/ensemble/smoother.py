"""The settings of the ensemble smoother, and its rounds of runs and updates.

All readings are taken in several times, each time with a part of their weight. The parts grow
geometrically and add up to the whole, so that a linear model ends at its posterior.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool
from scipy.special import ndtr

from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.settings import Count
from backfem.core.types import Array
from backfem.estimators.ensemble.update import Localisation, anomalies, updated
from backfem.execution.runner import Runner
from backfem.inference.estimator import EstimatorSettings
from backfem.inference.history import traced
from backfem.inference.misfit import Misfit
from backfem.inference.noise.size import NoiseSize
from backfem.inference.prior import prior_quantiles
from backfem.inference.sensitivities import Sensitivities
from backfem.inference.settings import require_readings

_FEWEST_MEMBERS, _USUAL_MEMBERS, _FRUGAL_MEMBERS = 10, 100, 24
_PATIENCE = 7200.0
"""The seconds of stated cost beyond which the default ensemble shrinks."""
_SINGLE_RUNS = 3
_NOISE_ROUNDS = 8
_MANY_FAILED = 0.1
_OVERSHOOT = 4.0
"""Members whose misfit is this many times the expected chi-square have outrun a linear update."""


class EnsembleSmoother(EstimatorSettings):
    """An ensemble of runs, updated together: for many unknowns, or a solver with no derivatives."""

    members: Annotated[Count, Field(ge=_FEWEST_MEMBERS, le=10_000)] | None = None
    iterations: Annotated[Count, Field(le=100)] = 5
    localise: StrictBool | None = None

    def check(self, problem: Problem) -> None:
        require_readings(problem)
        for each in problem.parameters:
            if not (each.factor or each.std or each.uniform):
                cause, where = "members are drawn from the prior", f'parameters."{each.name}"'
                raise InputError(cause, "Give it a factor, a std or `uniform`.", where=where)
        least = 2 * (self.members or _FEWEST_MEMBERS) + _SINGLE_RUNS
        if self.max_runs and self.max_runs < least:
            cause = f"{self.max_runs} runs are too few for one update and the bands"
            raise InputError(cause, f"Allow at least {least}.", where="estimator.max_runs")

    def run_budget(self, problem: Problem, cost: float) -> float:
        return self.max_runs or math.inf

    def expected_runs(self, problem: Problem, runner: Runner) -> float:
        with runner.within(self.run_budget(problem, runner.cost) - 1):
            count, iterations = self._plan(runner)
        return count * (iterations + 1) + 2

    def runs_held_back(self, problem: Problem, budget: float) -> float:
        # The plan itself leaves a round of runs for the bands.
        return 1

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        parameters, generator = problem.parameters, np.random.default_rng(self.seed)
        misfit = Misfit(problem.data, Sensitivities(runner, parameters))
        count, iterations = self._plan(runner)
        localise = len(parameters) >= count if self.localise is None else self.localise
        members, failed = _first_members(parameters, count, generator), 0
        weights, path = _Weights(NoiseSize(misfit)), []
        for done in range(iterations):
            runner.report("Running the ensemble", done / iterations)
            members, residuals = _run(misfit, members)
            failed += count - len(members)
            if not done:
                first = Localisation(members, residuals)
            chi_square = weights.chi_square(residuals)
            weighed = residuals * weights.next(residuals, first.responses, iterations - done)
            members = updated(members, weighed, first if localise else None)
            # Members that failed are replaced by blends of those that did not.
            blends = generator.standard_normal((count - len(members), len(members)))
            members = np.vstack([members, members.mean(axis=0) + blends @ anomalies(members)])
            members = parameters.clip(2 * parameters.clip(members) - members)
            path.append((problem.data.steps_read - 1, members.mean(axis=0)))
        offsets = anomalies(members)
        return Estimate(
            members.mean(axis=0),
            # With fewer members than unknowns, most correlations would be chance.
            offsets.T @ offsets if len(parameters) < count else np.empty((0, 0)),
            traced(problem.data, parameters, "ensemble", path),
            noise=weights.size.reported(weights.levels),
            warnings=tuple(_diagnostics(failed / count / iterations, chi_square, weights.size)),
            details={
                "members": count,
                "iterations": iterations,
                "localised": localise,
                "failed_runs": failed,
                "posterior": {"method": "ensemble", "effective_size": count},
            },
            samples=members,
            ensemble=True,
        )

    def _plan(self, runner: Runner) -> tuple[int, int]:
        """Members and iterations that fit the budget, with one more round of runs for the bands."""
        rounds, runs = self.iterations + 1, runner.spare - 1
        usual = np.clip(_PATIENCE / runner.cost / rounds, _FRUGAL_MEMBERS, _USUAL_MEMBERS)
        if self.max_runs:
            usual = min(max(runs / rounds, _FRUGAL_MEMBERS), runs / 2, _USUAL_MEMBERS)
        count = self.members or int(usual)
        return count, max(int(min(rounds, runs / count)) - 1, 1)


@dataclass
class _Weights:
    """Each sensor's noise, and how much of its precision the ensemble has `taken` in."""

    size: NoiseSize

    def __post_init__(self) -> None:
        self._counts = self.size.misfit.counts.astype(int)
        self.levels, self.taken = self.size.stated, np.zeros(len(self._counts))

    def chi_square(self, residuals: Array) -> float:
        """The median member's, for each reading, by the precision that has been taken in."""
        return float(np.median(np.mean(residuals**2 * self.taken.repeat(self._counts), axis=1)))

    def next(self, residuals: Array, first: Array, rounds: int) -> Array:
        """The factor on each reading in this round. `first` are the prior's residuals."""
        if self.size.unstated.any():
            self._estimate_noise(residuals, first)
        whole = np.maximum(self.levels**-2.0, self.taken)
        # The first part leaves the readings about as uncertain as the prior's own response.
        spread = np.mean(first.var(axis=0) * whole.repeat(self._counts))
        begun = np.where(self.taken > 0, self.taken, whole * min(1 / rounds, 1 / max(spread, 1.0)))
        growth = (whole / begun) ** np.where(self.taken > 0, 1 / rounds, float(rounds == 1))
        part = begun * growth - self.taken
        self.taken = self.taken + part
        return np.sqrt(part.clip(min=0)).repeat(self._counts)

    def _estimate_noise(self, residuals: Array, first: Array) -> None:
        """From what a whole linear update would leave, and the readings that it would use up."""
        mean, starts = residuals.mean(axis=0), np.cumsum(self._counts) - self._counts
        self.levels = self.size.levels(np.add.reduceat(mean**2, starts))
        now, before = anomalies(residuals), anomalies(first)
        for _ in range(_NOISE_ROUNDS):
            weights = np.sqrt(np.maximum(self.levels**-2.0 - self.taken, 0)).repeat(self._counts)
            left, sizes, right = np.linalg.svd(now * weights, full_matrices=False)
            rest = mean - (right @ (weights * mean) * sizes / (1 + sizes**2)) @ left.T @ now
            _, sizes, right = np.linalg.svd(before / self.levels.repeat(self._counts), False)
            leverage = np.add.reduceat((sizes**2 / (1 + sizes**2)) @ right**2, starts)
            observed = self.size.observed(np.add.reduceat(rest**2, starts), leverage)
            self.levels = np.where(self.size.unstated, observed, self.size.stated)


def _first_members(parameters: Parameters, count: int, generator: np.random.Generator) -> Array:
    """Draws from the prior, with its very mean, and its covariance too if there are enough."""
    normal: Array = generator.standard_normal((count, len(parameters)))
    normal -= normal.mean(axis=0)
    if len(parameters) < count:
        left, _, right = np.linalg.svd(normal, full_matrices=False)
        normal = left @ right
    normal = parameters.correlated(normal / normal.std(axis=0, ddof=1))
    return prior_quantiles(parameters, ndtr(normal))


def _run(misfit: Misfit, members: Array) -> tuple[Array, Array]:
    """The members that have an answer, and their residuals."""
    runs = [run and np.concatenate(run.vectors) for run in misfit.at_each(members)]
    answered = [index for index, run in enumerate(runs) if run is not None]
    if len(answered) < max(len(members) / 4, _FEWEST_MEMBERS / 2):
        raise ModelFailure(
            f"Only {len(answered)} of {len(members)} members have an answer. Narrow the priors, or "
            "bound the unknowns to where the model runs."
        )
    return members[answered], np.array([runs[index] for index in answered])


def _diagnostics(failed: float, chi_square: float, size: NoiseSize) -> Iterator[Diagnostic]:
    if failed:
        words = (
            f"{100 * failed:.2g} % of the members' runs failed, and those members were replaced."
        )
        yield Diagnostic("members-failed", words, "doubt" if failed > _MANY_FAILED else "note")
    if chi_square > _OVERSHOOT:
        yield Diagnostic(
            "ensemble-misfit",
            "The members fit the readings much worse than a linear update foretells, so they are a "
            "rough posterior. Raise `iterations` or `members`, or check the model and the noise.",
        )
    if size.shortfall:
        yield Diagnostic(
            "noise-assumed",
            "There are no more readings than unknowns, so their noise can hardly be told from the "
            "signal. Give each sensor its `std`.",
        )
