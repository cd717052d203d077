"""Passes of the closure filter over a record, until the unknowns and the noise have settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.errors import ModelFailure
from backfem.core.protocols.problem import Problem
from backfem.core.types import Array, Mask
from backfem.estimators.filter_record import Record
from backfem.estimators.gaussian_closure.closure import Closure
from backfem.estimators.gaussian_closure.trace import Trace
from backfem.execution.runner import Runner
from backfem.inference.misfit import Misfit
from backfem.inference.sensitivities import Sensitivities

# A filter that starts with a wider spread of a logarithm meets models that blow up.
_WIDEST_LOG = math.log(2.5)

# In each direction, a pass starts with this many times the standard deviation that the last one
# ended with, and with at least this share of the one that it started with.
_WIDENING, _NARROWEST = 4.0, 0.1

# A pass that blows up is tried again from a spread that is narrower by this factor.
_RETREAT = 0.3

# Passes end once no unknown moves by this many standard deviations, and no noise by this share.
_SETTLED, _SETTLED_NOISE = 1.0, 0.1


@dataclass(frozen=True)
class Passes:
    """The last pass, what it says of the unknowns, and the sensors whose noise it measured."""

    trace: Trace
    mean: Array
    covariance: Array
    unstated: Mask
    count: int
    converged: bool


def run_passes(
    problem: Problem, closure_at: Callable[[Array], Closure], steps: int, most: int, runner: Runner
) -> Passes:
    """Filter `steps` samples up to `most` times. `closure_at` suits the sub-steps to a point."""
    each, data = problem.parameters, problem.data
    # Unknowns that wander start every pass from the first guess.
    restarts = bool(each and data.fitted) and not each.drift.any()
    widest = np.where(each.logarithmic & bool(data.fitted), _WIDEST_LOG, np.inf)
    mean, root = each.start, np.diag(np.minimum(each.spread, widest))
    space = closure_at(mean).space
    record = Record.of(problem, space, Misfit(data, Sensitivities(runner, each)), steps)
    unstated = np.isin(space.sensors, [o.name for o in data.fitted if not o.std])
    noise, found = record.first_noise, None
    for count in range(1, most + 1):
        used = np.where(unstated, noise, record.least)
        try:
            closure = closure_at(mean + np.linalg.norm(root, axis=1))
            start = closure.start(mean, root @ root.T)
            trace = Trace.of(closure, record, start, used, runner)
        except ModelFailure:
            if not restarts or (count == most and found is None):
                raise
            root = _RETREAT * root
            continue
        own = slice(trace.size, None)
        end, covariance, moved = trace.end.means[0, own], trace.end.covariances[0, own, own], False
        if restarts:
            end, covariance = _with_prior(each, end, covariance, mean, root)
            moved = bool((np.abs(end - mean) > _SETTLED * np.sqrt(covariance.diagonal())).any())
            variances, axes = _in_units_of(root, covariance)
            mean, root = end, root @ axes * np.clip(_WIDENING * variances**0.5, _NARROWEST, 1)
        noise = trace.measured_noise()
        off = np.abs(np.log(noise / used))[unstated] / 2 > _SETTLED_NOISE
        settled = most == 1 or not (moved or off.any())
        found = Passes(trace, end, covariance, unstated, count, settled)
        if found.converged:
            break
    assert found is not None
    return found


def _in_units_of(root: Array, covariance: Array) -> tuple[Array, Array]:
    """The principal variances and axes of a covariance, where root·rootᵀ is the identity."""
    inverse = np.linalg.inv(root)
    variances, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
    return variances.clip(1e-14), axes


def _with_prior(
    each: Parameters, mean: Array, covariance: Array, start: Array, root: Array
) -> tuple[Array, Array]:
    """Swap the Gaussian that a pass started from for the prior, so that no reading counts twice.

    The readings' information is what the pass added to that of its start.
    """
    variances, axes = _in_units_of(root, covariance)
    gained = (axes * (1 / variances.clip(max=1) - 1)) @ axes.T
    # An unknown with no prior and no effect would leave the information singular.
    weights = np.maximum(1 / each.prior_std, 1e-4 / each.spread) ** 2
    total = np.linalg.inv(gained + (root.T * weights) @ root)
    pull = root.T @ (weights * (each.centre - mean)) - np.linalg.solve(root, start - mean)
    return each.clip(mean + root @ total @ pull), root @ total @ root.T
