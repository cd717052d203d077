"""Whether to sample a fit's posterior, with how many runs, and what to say if it is not sampled."""

from dataclasses import replace
from typing import Any

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import Estimate, PosteriorMethod
from backfem.inference.likelihood import Likelihood
from backfem.inference.misfit import Residuals
from backfem.inference.posterior import Posterior
from backfem.inference.sampling.linearity import Linearity, linearity
from backfem.inference.sampling.sampler import Sampler
from backfem.inference.thresholds import BADLY_BENT, BENT, MODEL_ERROR

_SECONDS = {"auto": 15.0, "sample": 300.0}
_FEWEST_RUNS = {"auto": 50, "sample": 300}
"""What is allowed however costly the model, which is enough for an emulator of a few unknowns."""
_SECONDS_PER_RUN, _SECONDS_PER_READING = 2e-4, 1e-7
"""The cost of handling a run, beside the model's own."""
_RUNS_UNDER_MODEL_ERROR = 100
"""Enough for an emulator. The likelihood is then too rough to be worth thousands of runs."""
_MOST_KEPT = 20_000


def with_samples(
    estimate: Estimate,
    likelihood: Likelihood,
    fit: Residuals,
    method: PosteriorMethod,
    seed: int,
    budgeted: bool,
) -> Estimate:
    """The estimate with its linear posterior checked, and sampled as `method` asks.

    A run that is `budgeted` may spend all the runs that it has left.
    """
    misfit, runner = likelihood.misfit, likelihood.misfit.sensitivities.runner
    runner.report("Checking the intervals")
    check = linearity(likelihood, fit, Posterior.of(misfit.parameters, estimate))
    entry: dict[str, Any] = {"method": "linear", "bend": check.bend}
    estimate = replace(estimate, details={**estimate.details, "posterior": entry})
    wrong_model = estimate.details["variance_inflation"] > MODEL_ERROR
    # Where correlated errors rule, their size is less sure than a slight bend would change it.
    holds = check.holds or (wrong_model and check.skew < BADLY_BENT and not check.cut)
    if method == "auto" and holds and not estimate.rivals:
        return estimate
    # Rivals that the model's error excuses would be lost to any likelihood.
    if method == "linear" or (method == "auto" and wrong_model and estimate.rivals):
        return replace(estimate, warnings=(*estimate.warnings, *_unsampled(check, method, "")))
    seconds = runner.cost + _SECONDS_PER_RUN + _SECONDS_PER_READING * misfit.counts.sum()
    runs = max(_SECONDS[method] / seconds, _FEWEST_RUNS[method])
    if wrong_model and method == "auto":
        runs = min(_SECONDS[method] / seconds, _RUNS_UNDER_MODEL_ERROR)
    runs = runner.spare if budgeted else min(runner.spare, runs)
    generator, before = np.random.default_rng([seed, 1]), runner.count
    try:
        fits = [fit, *(misfit.linearised(each.mean) for each in estimate.rivals)]
        found = Sampler(likelihood, fits, generator).samples(int(runs) - runner.count + before)
    except (ModelFailure, np.linalg.LinAlgError):
        found = None
    if found is None:
        advice = f"{int(runs)} runs were too few to sample it: allow more with `max_runs`."
        if not misfit.parameters.proper:
            advice = "To have it sampled, give every unknown a prior or bounds."
        return replace(estimate, warnings=(*estimate.warnings, *_unsampled(check, method, advice)))
    points = generator.permutation(found.points)[:_MOST_KEPT]
    entry = entry | {
        "method": found.method,
        "effective_size": round(min(found.effective_size, len(points))),
        "runs": runner.count - before,
    }
    # Laplace's integral of the same density, for the evidence.
    laplace = np.linalg.slogdet(2 * np.pi * estimate.covariance).logabsdet - likelihood.score(fit)
    entry["log_gain"] = found.log_evidence - float(laplace) / 2
    return replace(estimate, samples=points, details={**estimate.details, "posterior": entry})


def _unsampled(check: Linearity, method: PosteriorMethod, advice: str) -> list[Diagnostic]:
    """A posterior that is only cut off, or bent across its intervals, leaves them much as it is."""
    if check.skew < BENT and (method != "sample") and (check.holds or not advice):
        return []
    words = "The intervals are linear."
    if check.skew >= BENT:
        words = (
            "The intervals are linear, but the posterior is curved: an end of the interval of"
            f' "{check.worst}"'
            f" is out by roughly {min(100 * check.skew, 100):.0f} % of its half-width."
        )
    elif not check.holds:
        words = "The intervals are linear, though the posterior is not quite normal."
    grave = check.skew > BADLY_BENT or method == "sample"
    message = f"{words} {advice}".strip()
    return [Diagnostic("not-sampled", message, "doubt" if grave else "note", check.worst)]
