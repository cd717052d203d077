"""The posterior that a result describes, from what result.json and posterior.csv hold."""

import math

import numpy as np
from scipy.special import ndtri

from backfem.core.data.parameters import Parameter, Parameters
from backfem.core.errors import InputError
from backfem.core.result import Result
from backfem.core.types import Array
from backfem.inference.posterior import TAIL, Posterior


def posterior_of(result: Result) -> Posterior:
    if not result.parameters:
        raise InputError("this result has no estimates", "Use one from `run` or `estimate`.")
    stated = result.findings.entries.get("distribution", {})
    parameters = Parameters([_parameter(result, name, stated) for name in result.parameters])
    mean = parameters.centre
    std = np.array(stated["std"], float) if stated else _std_from_intervals(result, parameters)
    if not np.isfinite(std).all():
        raise InputError("this result's intervals have no ends", "See its warnings.")
    samples = result.posterior_samples
    others = result.alternatives if samples is None else ()
    rivals = (np.array([each.parameters[name] for name in parameters.names]) for each in others)
    return Posterior(
        parameters,
        mean,
        np.outer(std, std) * np.nan_to_num(result.correlation),
        stated.get("freedom") or math.inf,
        tuple(map(parameters.to_free, rivals)),
        tuple(stated.get("odds", [1.0] * len(others))),
        None if samples is None else parameters.to_free(samples),
    )


def _parameter(result: Result, name: str, stated: dict[str, dict[str, list[float]]]) -> Parameter:
    """With the estimate for its centre, and the same free coordinate as it had in the run."""
    value, prior = result.parameters[name].estimate, result.provenance["priors"][name]
    low, high = stated["ranges"][name] if stated else prior["bounds"]
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    bounds = min(low, value), max(high, value)
    return Parameter(name, value, factor=math.e if prior["logarithmic"] else None, bounds=bounds)


def _std_from_intervals(result: Result, parameters: Parameters) -> Array:
    """For a result of release 0.1.0. The wider side counts, as a bound may cut the other."""
    found = result.parameters.values()
    if result.alternatives:
        return np.array([each.std for each in found]) / np.abs(parameters.slope(parameters.centre))
    ends = parameters.to_free(np.array([(each.low, each.high) for each in found]).T)
    return np.abs(ends - parameters.centre).max(axis=0) / -ndtri(TAIL)
