"""The last step on all readings and the prior, which gives the reported estimate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import OutOfRuns, listed
from backfem.core.protocols.problem import Estimate, History, Problem
from backfem.core.types import Array
from backfem.execution.runner import Runner
from backfem.inference.covariance import Uncertainty, uncertainty
from backfem.inference.descent import Descent, Stop, descend
from backfem.inference.history import joined, traced
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Misfit
from backfem.inference.model_evidence import evidence
from backfem.inference.multistart import Search, Solution
from backfem.inference.rivals import rivals
from backfem.inference.sampling.choice import with_samples
from backfem.inference.search import search
from backfem.inference.sensitivities import Sensitivities, clarity_of
from backfem.inference.settings import FitSettings
from backfem.inference.thresholds import ARRIVED, ASSUMED_NOISE

_SLOW_SECONDS = 0.2
_FEW_DIGITS = 3e3


def misfit_of(problem: Problem, runner: Runner, settings: FitSettings) -> Misfit:
    plain = Misfit(problem.data, Sensitivities(runner, problem.parameters, settings.sensitivities))
    return replace(plain, sensitivities=plain.sensitivities.calibrated(plain.steps))


def likelihood_of(problem: Problem, runner: Runner, settings: FitSettings) -> Likelihood:
    return Likelihood(misfit_of(problem, runner, settings), settings.robust)


def refine(
    problem: Problem,
    runner: Runner,
    settings: FitSettings,
    starts: Sequence[Array],
    history: History | None = None,
) -> Estimate:
    """Search from `starts` and over the prior, and conclude at the best solution.

    `history` is the run that led to the starts. It is kept if the answer came from one of them.
    """
    likelihood = likelihood_of(problem, runner, settings)
    found = search(likelihood, settings, starts)
    if found.solutions[0].origin >= len(starts):
        history = None
    return conclude(problem, likelihood, settings, found, history)


def conclude(
    problem: Problem,
    likelihood: Likelihood,
    settings: FitSettings,
    found: Search,
    history: History | None,
) -> Estimate:
    """Converge on the best solution, then find its covariance, rivals and any samples."""
    misfit, size = likelihood.misfit, likelihood.size
    descent, spread = _converged(problem, likelihood, found.solutions[0], settings.max_iterations)
    converged, path = descent.converged or descent.remaining < ARRIVED, descent.path
    last = max(len(mask) for mask in misfit.used.values()) - 1
    updates = [(last, free) for free in (path[1:] or path if history else path)]
    trace = traced(misfit.data, misfit.parameters, "all readings", updates)
    estimate = Estimate(
        descent.fit.free,
        spread.covariance,
        joined(history, trace) if history else trace,
        converged,
        spread.freedom,
        size.reported(spread.noise),
        tuple(_diagnostics(likelihood, descent, converged, found)),
        rivals(likelihood, found, descent.fit.free, spread, settings.max_iterations),
        details={
            "starts": found.starts,
            "starts_that_agree": found.solutions[0].hits,
            "roughness": misfit.sensitivities.roughness,
            "variance_inflation": spread.inflation,
        },
    )
    if not converged:
        return estimate
    correlated, budgeted = replace(likelihood, correlated=spread.model), bool(settings.max_runs)
    with misfit.sensitivities.runner.near(misfit.parameters.values(descent.fit.free)):
        estimate = with_samples(
            estimate, correlated, descent.fit, problem.posterior, settings.seed, budgeted
        )
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        weight = evidence(likelihood, descent.fit, estimate.details["posterior"].get("log_gain"))
        estimate = replace(estimate, evidence=weight)
    return estimate


def _converged(
    problem: Problem, likelihood: Likelihood, best: Solution, iterations: int
) -> tuple[Descent, Uncertainty]:
    """Finish the descent, learn from its residuals how the readings err, and fit under that."""
    sensitivities = likelihood.misfit.sensitivities
    runner = sensitivities.runner
    runner.report("Converging")
    # Further digits are worth having only where they come cheap.
    slow = runner.cost > _SLOW_SECONDS or hasattr(runner.model, "difference_step")
    slow |= sensitivities.roughness > 0
    stop = Stop(iterations, 1e-2 if slow else 1e-7, 0 if slow else 1e-9)
    if best.descent and best.descent.remaining == np.inf:
        # It could take no new slopes where it ended, so it can go no further.
        first = best.descent
    else:
        first = descend(likelihood, best.descent.fit if best.descent else best.free, stop)
        first = replace(first, path=(*best.path, *first.path[1:]))
    spread = uncertainty(likelihood, first.fit, problem.excitation)
    if not first.converged and first.remaining >= ARRIVED:
        return first, spread
    correlated = replace(likelihood, correlated=spread.model)
    second = descend(correlated, first.fit, Stop(iterations, ARRIVED if slow else 1e-3))
    if not second.converged and second.remaining >= ARRIVED:
        return first, spread
    if len(second.path) > 1:
        spread = uncertainty(likelihood, second.fit, problem.excitation)
    second = replace(second, path=(*first.path, *second.path[1:]))
    return second, replace(spread, covariance=spread.posterior_covariance)


def _diagnostics(
    likelihood: Likelihood, descent: Descent, converged: bool, found: Search
) -> Iterator[Diagnostic]:
    misfit = likelihood.misfit
    effects = np.abs(descent.fit.factors[:, :, :-1]).max(axis=(0, 1))
    idle = [name for name, size in zip(misfit.parameters.names, effects, strict=True) if not size]
    if idle:
        have = "has" if len(idle) == 1 else "have"
        words = f"{listed(idle)} {have} no effect on any reading that is fitted."
        yield Diagnostic("no-effect", words, about=idle[0], affects=("parameters",))
    if likelihood.size.shortfall:
        yield Diagnostic(
            "noise-assumed",
            "There are too few readings to estimate their noise, so the intervals rest on an "
            f"assumed {100 * ASSUMED_NOISE:g} % of the signal. Give each sensor its `std`.",
        )
    if not converged:
        advice = "Try a better first guess, tighter priors, or more `max_iterations`."
        if isinstance(descent.failure, OutOfRuns):
            advice = "This is the best that the budget of runs allowed. Raise `max_runs`."
        elif descent.failure:
            advice = f"The readings pull towards values at which the model fails: {descent.failure}"
        yield Diagnostic("not-converged", f"The fit did not converge. {advice}", "grave")
    rounding = misfit.sensitivities.rounding(descent.fit.prediction)
    if rounding and 0 < clarity_of(descent.fit.prediction, rounding) < _FEW_DIGITS:
        yield Diagnostic(
            "few-digits",
            "The model's output has only about three good digits, so the intervals are rough. "
            "Have it give six or more.",
        )
    best = found.solutions[0]
    if misfit.data.dt and best.hits == 1 and not best.white:
        yield Diagnostic(
            "unconfirmed-minimum",
            f"Only one of the {found.starts} starts tried led to this solution, and waveform fits "
            "have false minima. Raise `starts` under [estimator] to confirm it.",
        )
