"""Checks the general form against a fit of the whole response, with its search over starts.

A cloud that has lost the truth early on never finds it again, and other seeds tend to lose it the
same way. Nor does a cloud hold two solutions for long, or know the error of a causal input curve.
While the structure is steady, a plain fit has none of these faults.
"""

from dataclasses import replace

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure, listed
from backfem.core.protocols.problem import Estimate, Problem
from backfem.estimators.tracking.outcome import FARTHEST
from backfem.execution.runner import Runner
from backfem.inference.refine import refine
from backfem.inference.settings import FitSettings
from backfem.inference.thresholds import DISTINCT

_UNCHECKED = Diagnostic(
    "filter-intervals",
    "The intervals are the particles' own, as no fit with constant parameters could check them."
    ' They can be too narrow, above all with few sensors. Check them with "gauss-newton" on a'
    " `window` in which the structure is steady.",
)


def with_second_opinion(
    problem: Problem, runner: Runner, estimate: Estimate, settings: FitSettings
) -> Estimate:
    """The estimate, with intervals that hold the plain fit and its rivals."""
    unchecked = replace(estimate, warnings=(*estimate.warnings, _UNCHECKED))
    if estimate.changes or problem.parameters.drift.any():
        return unchecked
    try:
        plain = refine(replace(problem, posterior="linear"), runner, settings, [estimate.mean])
    except ModelFailure:
        return unchecked
    offset, both = plain.mean - estimate.mean, estimate.covariance + plain.covariance
    warnings = estimate.warnings
    if (far := np.flatnonzero(offset**2 > DISTINCT**2 * both.diagonal())).size:
        values = problem.parameters.to_natural(plain.mean)
        names = [problem.parameters.names[k] for k in far]
        words = (
            f"A fit of the whole response disagrees with the particles on {listed(names)}: it"
            f' gives "{names[0]}" as {values[far[0]]:.4g}. The final intervals hold both, and the'
            ' band in the history does not. If the structure is steady, use "gauss-newton".'
        )
        warnings += (Diagnostic("fits-disagree", words, about=names[0]),)
    covariance = both + np.outer(offset, offset) / FARTHEST**2
    return replace(estimate, covariance=covariance, rivals=plain.rivals, warnings=warnings)
