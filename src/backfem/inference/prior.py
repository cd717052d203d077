"""The prior within its bounds, for methods that start from draws of it."""

import numpy as np
from scipy.special import ndtr, ndtri

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array


def prior_quantiles(parameters: Parameters, shares: Array) -> Array:
    """The free coordinates that have these `shares` (count, unknowns) of each prior below them."""
    ends = np.array([parameters.lower, parameters.upper])
    first, last = ndtr((ends - parameters.centre) / parameters.spread)
    normal = ndtri((first + shares * (last - first)).clip(1e-15, 1 - 1e-15))
    free, even = parameters.centre + parameters.spread * normal, parameters.uniform
    free[:, even] = ends[0, even] + shares[:, even] * (ends[1] - ends[0])[even]
    return parameters.clip(free)
