"""The one result behind the three methods."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaincinv

from backfem.analysis.exceedance.paths import Rows
from backfem.core.diagnostics import Diagnostic
from backfem.core.types import Array, Mask

# The square of anything much smaller underflows.
_LEAST = 1e-100


@dataclass(frozen=True)
class Probabilities(Rows):
    """Estimates, their standard errors, and 95 % intervals. NaN is where nothing was seen."""

    value: Array
    std: Array
    low: Array
    high: Array

    @classmethod
    def sampled(cls, value: Array, std: Array) -> Self:
        """With the interval of a Poisson count that has the same relative error.

        Unlike ±1.96 standard errors, it holds when only a few samples contribute.
        """
        value, std = (np.where(value > _LEAST, each, np.nan) for each in (value, std))
        count = (value / np.maximum(std, 1e-6 * value)) ** 2
        low = value * gammaincinv(count, 0.025) / count
        high = value * gammaincinv(count + 1, 0.975) / count
        return cls(np.minimum(value, 1), std, low, np.minimum(high, 1))

    @property
    def variation(self) -> Array:
        """The coefficient of variation."""
        return self.std / self.value


@dataclass(frozen=True)
class Exceedance:
    """First-passage probabilities at each limit, against time, and against the limit.

    `by_time` is (limits, times), and ends at the full duration. `by_level` follows the drifts in
    `levels`. `bounds` is an upper bound for each limit, to report where there is no estimate.
    `paths` counts every simulated path, and `filtered` those that were also filtered.
    """

    times: Array
    by_time: Probabilities
    levels: Array
    by_level: Probabilities
    bounds: Array
    final_std: float
    paths: int
    filtered: int = 0
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def at_limits(self) -> Probabilities:
        return self.by_time[:, -1]

    @property
    def bounded(self) -> Mask:
        """The limits that have only an upper bound."""
        return np.isnan(self.at_limits.value)

    @property
    def interval(self) -> tuple[Array, Array]:
        found, bounded = self.at_limits, self.bounded
        return np.where(bounded, 0.0, found.low), np.where(bounded, self.bounds, found.high)

    @property
    def probability(self) -> Array:
        """The estimate for each limit, or else its upper bound. It is never zero."""
        return np.where(self.bounded, self.bounds, self.at_limits.value)
