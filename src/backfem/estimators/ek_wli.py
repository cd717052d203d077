"""The extended Kalman filter with weighted local iteration (Sutoh and Hoshiya).

The state is the unknowns alone, a random walk (eq. 13), and the forward model is the
observation function (eq. 22).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from backfem.core.data.parameters import Parameters
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError, ModelFailure, OutOfRuns
from backfem.core.protocols.problem import Estimate, History, Problem
from backfem.core.settings import Count, Real
from backfem.core.types import Array, Values
from backfem.execution.runner import Runner
from backfem.inference import square_root
from backfem.inference.descent import Stop, descend, is_near
from backfem.inference.history import joined, traced
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit, Residuals
from backfem.inference.multistart import Search
from backfem.inference.noise.models import NoiseModel
from backfem.inference.quadratic import step_within
from backfem.inference.refine import conclude, likelihood_of
from backfem.inference.rivals import is_apart
from backfem.inference.search import search
from backfem.inference.settings import FitSettings
from backfem.inference.thresholds import ALIKE_MISFIT

_LONGEST_LOG_STEP = 0.7
_LONGEST_STEP = 4.0
"""In prior standard deviations, for an unknown that is not estimated through its logarithm."""
_HALVINGS = 4
_MOST_STAGE_SETS = 30
_SHARE_OF_RUNS = 0.3
"""The most of a budget that the filter takes from the last step."""
_RUNS_FOR_A_HISTORY = 50
"""Sets of influence coefficients that must be left for the filter to be run again."""


@dataclass(frozen=True)
class Pass:
    """The filter after the last set of readings, or at the set where the model failed."""

    mean: Array
    factor: Array
    history: History
    failure: ModelFailure | None = None


class EkWli(FitSettings):
    """Kalman filter with weighted local iteration, stage by stage, then a fit to all readings."""

    iterations: Annotated[Count, Field(le=1000)] = 3
    weight: Annotated[Real, Field(ge=1)] = 10.0
    stretches: Annotated[Count, Field(le=10_000)] = 8
    passes: Annotated[Count, Field(le=100)] = 1
    refine: bool = True

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.refine:
            return
        if self.robust or (self.starts or 1) > 1:
            mend = "Remove them, or set refine = true."
            raise InputError("`robust` and `starts` need the last step", mend, where="estimator")
        for each in problem.parameters:
            if each.factor is None and each.std is None and not each.uniform:
                mend = "Give it a factor or a std, or set refine = true."
                where = f'parameters."{each.name}"'
                raise InputError("the filter alone needs a prior", mend, where=where)

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        likelihood = likelihood_of(problem, runner, self)
        first = self._filter_within_budget(likelihood, problem.parameters.start)
        if not self.refine:
            return _unrefined(likelihood, self, first)
        found = search(likelihood, self, [first.mean])
        if found.solutions[0].origin == 0:
            return conclude(problem, likelihood, self, found, first.history)
        return conclude(problem, likelihood, self, *self._filter_again(likelihood, found))

    def _filter_runs(self, problem: Problem, jacobian: int, budget: float) -> float:
        stages = min(problem.data.steps_read, _MOST_STAGE_SETS)
        sets = stages if problem.data.stages else self.stretches
        return min(self.passes * self.iterations * sets * jacobian, _SHARE_OF_RUNS * budget)

    def _filter_within_budget(self, likelihood: Likelihood, mean: Array) -> Pass:
        """The passes, with fewer iterations and then fewer stretches if the budget is short."""
        sensitivities, sets = likelihood.misfit.sensitivities, sets_of(likelihood, self.stretches)
        runner = sensitivities.runner
        runs = runner.spare * _SHARE_OF_RUNS if self.refine else runner.spare - 1
        updates = runs / (len(mean) + 1) / self.passes
        if updates >= len(sets) * self.iterations:
            planned = self
        else:
            sets = sets_of(likelihood, int(np.clip(updates, 1, self.stretches)))
            planned = self.model_copy(update={"iterations": max(int(updates / len(sets)), 1)})
        with runner.within(runs):
            found = planned.filter(sets, mean)
            for _ in range(self.passes - 1):
                if found.failure:
                    break
                again = planned.filter(sets, found.mean)
                found = replace(again, history=joined(found.history, again.history))
        return found

    def filter(self, sets: Sequence[Likelihood], mean: Array) -> Pass:
        """One pass over the sets of readings, in turn (the paper's figure 1)."""
        misfit = sets[0].misfit
        parameters, runner = misfit.parameters, misfit.sensitivities.runner
        factor, previous, failure = parameters.spread_factor, mean, None
        updates: list[tuple[int, Array]] = []
        figures: list[list[float]] = []
        try:
            for number, each in enumerate(sets):
                runner.report("Filtering", number / len(sets))
                first, stop = each.misfit.first, each.misfit.stop or each.misfit.data.steps
                factor = square_root.add_noise(factor, parameters.drift * np.sqrt(stop - first))
                near: Values = {}
                for iteration in range(self.iterations):
                    if iteration:
                        factor = square_root.weigh(factor, self.weight, parameters.spread_factor)
                    with runner.near(near):
                        fit = _standing(each.misfit, mean, previous)
                    previous, near = fit.free, near or parameters.values(fit.free)
                    mean, factor = _update(factor, fit, each.noise_at(fit), parameters)
                    updates.append((stop - 1, mean))
                    std = np.linalg.norm(factor, axis=1) * np.abs(parameters.slope(mean))
                    figures.append([iteration + 1, _relative_error(each.misfit, fit), *std])
        except ModelFailure as error:
            mean, failure = previous, error
        history = traced(misfit.data, parameters, "filter", updates)
        names = ["iteration", "misfit", *(f"{name} std" for name in parameters.names)]
        columns = dict(zip(names, np.reshape(figures, (-1, len(names))).T, strict=True))
        return Pass(mean, factor, replace(history, columns={**history.columns, **columns}), failure)

    def _filter_again(self, likelihood: Likelihood, found: Search) -> tuple[Search, History | None]:
        """Filter from the better start that the search found, if that leads to the same answer."""
        misfit, parameters = likelihood.misfit, likelihood.misfit.parameters
        best = found.solutions[0]
        if misfit.sensitivities.runner.spare < _RUNS_FOR_A_HISTORY * misfit.sensitivities.runs:
            return found, None
        again = self._filter_within_budget(likelihood, best.free)
        try:
            descent = descend(likelihood, again.mean, Stop(12, 0.05, 1e-5, [best.free]))
        except ModelFailure:
            return found, None
        if again.failure or not is_near(descent.fit.free, best.free, parameters):
            return found, None
        last = max(len(mask) for mask in misfit.used.values()) - 1
        lead = traced(misfit.data, parameters, "search", [(last, free) for free in best.path])
        solutions = (replace(best, path=descent.path, descent=descent), *found.solutions[1:])
        return replace(found, solutions=solutions), joined(lead, again.history)


def sets_of(likelihood: Likelihood, stretches: int) -> list[Likelihood]:
    """Each set of readings: a stage, or a stretch of a record.

    Stretches are cut by the readings' energy, and grow, since each is run from time zero and an
    early, short one is the least likely to be a whole cycle out.
    """
    misfit, data = likelihood.misfit, likelihood.misfit.data
    energy = np.zeros(data.steps)
    for (name, used), level in zip(misfit.used.items(), misfit.levels, strict=True):
        share = np.where(used, data.measured[name][: len(used)] / (level or 1.0), 0.0) ** 2
        # Every reading counts a little, so that a quiet one still belongs to a set.
        share = share + 1e-6 * used if data.dt else used.astype(float)
        energy[: len(used)] += share.reshape(len(used), -1).sum(axis=1)
    read = np.flatnonzero(energy)
    if data.stages:
        # Each set is run from the start, so very many stages are taken several at a time.
        ends = read[
            np.unique(
                np.linspace(len(read) - 1, 0, min(len(read), _MOST_STAGE_SETS)).round().astype(int)
            )
        ]
    else:
        shares = (np.arange(1, stretches) / stretches) ** (2 if data.dt else 1)
        cuts = np.searchsorted(np.cumsum(energy), shares * energy.sum())
        ends = np.unique(np.append(cuts, read[-1]))
    spans = pairwise([int(read[0]), *(ends + 1).tolist()])
    return [replace(likelihood, misfit=misfit.between(first, stop)) for first, stop in spans]


def _standing(misfit: Misfit, mean: Array, previous: Array) -> Residuals:
    """The fit at the mean, or nearer to the previous point if the model fails there."""
    for _ in range(0 if np.array_equal(mean, previous) else _HALVINGS):
        try:
            return misfit.linearised(mean)
        except ModelFailure:
            mean = (mean + previous) / 2
    return misfit.linearised(previous)


def _relative_error(misfit: Misfit, fit: Residuals) -> float:
    """The rms residual, each as a share of its own sensor's rms reading."""
    moved = misfit.levels > 0
    squares = np.sum(fit.squares[moved] / misfit.levels[moved] ** 2)
    return float(np.sqrt(squares / max(misfit.counts[moved].sum(), 1)))


def _update(
    factor: Array, fit: Residuals, noise: NoiseModel, parameters: Parameters
) -> tuple[Array, Array]:
    """The Kalman update (eqs. 7 to 9), with its step kept short and inside the bounds."""
    rows = noise.rows(fit)
    step, factor = square_root.update(factor, rows[:, :-1], rows[:, -1])
    lower, upper = parameters.lower - fit.free, parameters.upper - fit.free
    if np.any(step < lower) or np.any(step > upper):
        whiten = np.linalg.pinv(factor)
        step = step_within(whiten, whiten @ step, lower, upper)
    longest = np.where(parameters.logarithmic, _LONGEST_LOG_STEP, _LONGEST_STEP * parameters.spread)
    return parameters.clip(fit.free + step / max(1.0, np.abs(step / longest).max())), factor


def _unrefined(likelihood: Likelihood, settings: EkWli, result: Pass) -> Estimate:
    spent = isinstance(result.failure, OutOfRuns)
    if result.failure and not spent:
        raise result.failure
    size, fit = likelihood.size, likelihood.misfit.at(result.mean)
    warning = Diagnostic(
        "filter-intervals",
        "With refine = false the intervals are the filter's own, which are not a posterior: the "
        "weight makes it forget earlier readings, and it takes their errors as independent.",
    )
    stopped = "The filter stopped before the last readings, for lack of runs. Raise `max_runs`."
    faults = (
        [Diagnostic("not-converged", stopped, "grave")]
        if spent
        else _misses(likelihood, settings, result, fit)
    )
    return Estimate(
        result.mean,
        result.factor @ result.factor.T,
        result.history,
        converged=not spent,
        noise=size.reported(size.observed(fit.squares)),
        warnings=(warning, *faults),
    )


def _misses(
    likelihood: Likelihood, settings: EkWli, result: Pass, fit: Residuals
) -> list[Diagnostic]:
    """On a record the filter may end in a false minimum, which only a search can show."""
    misfit, parameters = likelihood.misfit, likelihood.misfit.parameters
    if not misfit.data.dt or parameters.drift.any():
        return []
    try:
        best = search(likelihood, settings, [result.mean]).solutions[0]
    except ModelFailure:
        return []
    ratio = np.exp(
        np.average(np.log(fit.squares / best.squares.clip(min=1e-300)), weights=misfit.counts) / 2
    )
    apart = is_apart(best.free, result.mean, result.factor @ result.factor.T)
    if (
        not apart
        or is_near(result.mean, best.free, parameters)
        or best.score >= likelihood.score(fit)
    ):
        return []
    name = parameters.names[int(np.argmax(np.abs(best.free - result.mean) / parameters.spread))]
    words = (
        f"The filter missed the best fit: its residuals are {ratio:.3g} times those of another "
        f'solution, which has "{name}" = {parameters.values(best.free)[name]:.4g}. Set '
        "refine = true."
    )
    return [Diagnostic("filter-missed", words, "grave" if ratio > ALIKE_MISFIT else "doubt", name)]
