"""A forecast before anything has been read, from the priors alone."""

import numpy as np

from backfem.analysis.forecast.discrepancy import prior_about
from backfem.core.protocols.problem import Estimate, History, Problem


def prior_estimate(problem: Problem) -> Estimate | None:
    """The prior in place of a fit, for a staged case that has no readings yet and needs none."""
    data, parameters = problem.data, problem.parameters
    unread = bool(data.observations) and not any(each.any() for each in data.used.values())
    if not (data.stages and unread and parameters and np.isfinite(parameters.prior_std).all()):
        return None
    factor, _ = prior_about(parameters, parameters.start)
    history = History("stage", (), np.empty((0, len(parameters))))
    return Estimate(parameters.start, factor @ factor.T, history)
