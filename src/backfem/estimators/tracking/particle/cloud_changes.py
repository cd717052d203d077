"""Decides whether an unknown has shifted for good, from the estimates of the general form.

There are no measured states to fit afresh, so the estimate is compared with what it was. All the
unknowns swing while the filter meets a change. So a shift first raises a suspicion, and only the
shifts that are still there two periods later count.
"""

import math
from collections import deque

import numpy as np

from backfem.core.data.parameters import Parameters
from backfem.core.types import Array
from backfem.estimators.tracking.changes import SIGNIFICANCE


class CloudShifts:
    """`period` is a typical one, in samples."""

    def __init__(self, parameters: Parameters, period: float, least_change: float) -> None:
        self._logarithmic, self._least_change = parameters.logarithmic, least_change
        self._patience = math.ceil(2 * period)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=self._patience)
        self._mean, self._variance = parameters.centre.copy(), np.full(len(parameters), np.inf)
        # Until the readings have taken over from the prior, a shift is only the filter settling.
        self._settled = (parameters.spread / 5) ** 2
        self._waited = 0

    @property
    def just_suspected(self) -> bool:
        return self._waited == 1

    def take(self, mean: Array, variance: Array) -> list[int]:
        """The positions of the unknowns that are found to have changed with this estimate."""
        least = self._least_change * np.where(self._logarithmic, 1.0, np.abs(self._mean))
        clear = np.maximum(least, SIGNIFICANCE * np.sqrt(variance + self._variance))
        shifted = np.abs(mean - self._mean) > clear
        if not (self._waited or shifted.any()):
            self._remember(mean, variance)
            return []
        self._waited = (self._waited + 1) % self._patience
        if self._waited:
            return []
        self._history.clear()
        self._variance[shifted] = np.inf
        return shifted.nonzero()[0].tolist()

    def _remember(self, mean: Array, variance: Array) -> None:
        """An earlier estimate is the reference until one about as sure, and in keeping, follows."""
        self._history.append((mean.copy(), variance.copy()))
        if len(self._history) == self._patience:
            then, doubt = self._history[0]
            newer = (then - self._mean) ** 2 < 9 * (doubt + self._variance)
            newer &= doubt < np.minimum(2 * self._variance, self._settled)
            self._mean[newer], self._variance[newer] = then[newer], doubt[newer]
