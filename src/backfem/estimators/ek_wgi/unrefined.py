"""The estimate where the passes ended, for a run without the last step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import AnalysisError
from backfem.core.protocols.problem import Estimate, History, Problem
from backfem.estimators.ek_wgi.iteration import Stage
from backfem.estimators.filter_record import Record
from backfem.inference.covariance import uncertainty
from backfem.inference.descent import Stop, descend
from backfem.inference.likelihood import Likelihood

_NEAREST = Stop(iterations=30, gain=0.05)
_OWN_INTERVALS = Diagnostic(
    "filter-intervals",
    "With process noise and refine = false the intervals are the filter's own. They take the errors"
    " as independent, and can be too narrow for an unknown that the readings hardly fix.",
)


def unrefined(
    problem: Problem,
    stages: Sequence[Stage],
    trace: History | None,
    record: Record,
    likelihood: Likelihood | None,
) -> Estimate:
    """With no `likelihood`, as under process noise, the intervals are the filter's own."""
    estimate = _filter_alone(problem, stages, trace, record)
    if likelihood is None:
        return replace(estimate, warnings=(*estimate.warnings, _OWN_INTERVALS))
    return _with_fair_intervals(estimate, likelihood)


def _filter_alone(
    problem: Problem, stages: Sequence[Stage], trace: History | None, record: Record
) -> Estimate:
    """Each unknown as the last stage in which it was free left it."""
    if not stages[-1].rounds or trace is None:
        raise AnalysisError(
            f"Every pass of the filter was rejected, as {stages[-1].rejections[-1]}. Give a better"
            " first guess or tighter priors, or set refine = true."
        )
    covariance = np.zeros((len(problem.parameters),) * 2)
    for stage in stages:
        if stage.rounds:
            block = np.ix_(stage.free, stage.free)
            covariance[block] = stage.rounds[-1].covariance[block]
    end, converged = stages[-1].rounds[-1].result.end, stages[-1].converged
    words = "With refine = false no other start was tried, so this may be a false minimum."
    warnings = [Diagnostic("unconfirmed-minimum", words)]
    if not converged:
        words = "The passes did not converge. Set refine = true, or raise `passes`."
        warnings.append(Diagnostic("not-converged", words, "grave"))
    noise = record.reported(end.noise)
    return Estimate(end.mean, covariance, trace, converged, noise=noise, warnings=tuple(warnings))


def _with_fair_intervals(estimate: Estimate, likelihood: Likelihood) -> Estimate:
    """The same values, with the nearest best fit's covariance, widened by the distance to it.

    The filter linearises about values that move, and mistakes their movement for information. Its
    own covariance can be ten times too narrow for an unknown that the readings hardly fix.
    """
    nearest = descend(likelihood, estimate.mean, _NEAREST).fit
    spread, offset = uncertainty(likelihood, nearest), nearest.free - estimate.mean
    covariance = spread.covariance + np.outer(offset, offset)
    warnings = estimate.warnings
    if np.any(offset**2 > 4 * np.diag(spread.covariance)):
        warnings += (
            Diagnostic(
                "short-of-optimum",
                "The passes ended short of the nearest best fit, and the intervals are widened to"
                " hold it. Set refine = true to reach it.",
            ),
        )
    return replace(estimate, covariance=covariance, freedom=spread.freedom, warnings=warnings)
