"""Decides whether an unknown has shifted for good, from the estimates of the general form.

There are no measured states to fit afresh, so the estimate is compared with what it was: a shift
counts once it has stayed significant and large enough for a while.
"""

import math
from collections import deque

import numpy as np

from backfem.core.parameters import Parameters
from backfem.core.types import Array
from backfem.estimators.tracking.changes import SIGNIFICANCE


class CloudShifts:
    """`period` is a typical one, in samples."""

    def __init__(self, parameters: Parameters, period: float, least_change: float) -> None:
        self._logarithmic, self._least_change = parameters.logarithmic, least_change
        self._stay = math.ceil(period / 2)
        self._history: deque[tuple[Array, Array]] = deque(maxlen=math.ceil(2 * period))
        self._mean, self._variance = parameters.centre.copy(), np.full(len(parameters), np.inf)
        self._stayed = np.zeros(len(parameters), dtype=int)
        self._rest = 0
        # Until the readings have taken over from the prior, a shift is only the filter settling.
        self._settled = (parameters.spread / 5) ** 2

    def take(self, mean: Array, variance: Array) -> list[int]:
        """The positions of the unknowns that are found to have changed with this estimate."""
        self._history.append((mean.copy(), variance.copy()))
        self._rest -= 1
        if len(self._history) == self._history.maxlen:
            then, doubt = self._history[0]
            # An earlier estimate is the reference until one about as sure, and in keeping, follows.
            agrees = (then - self._mean) ** 2 < 9 * (doubt + self._variance)
            newer = agrees & (doubt < np.minimum(2 * self._variance, self._settled))
            newer &= self._rest <= 0
            self._mean, self._variance = (
                np.where(newer, then, self._mean),
                np.where(newer, doubt, self._variance),
            )
        least = self._least_change * np.where(self._logarithmic, 1.0, np.abs(self._mean))
        clear = np.maximum(least, SIGNIFICANCE * np.sqrt(variance + self._variance))
        self._stayed = (self._stayed + 1) * (np.abs(mean - self._mean) > clear) * (self._rest <= 0)
        found = self._stayed >= self._stay
        if found.any():
            # The other unknowns swing while the filter finds its feet, so all are given a rest.
            self._variance[found], self._stayed[:] = np.inf, 0
            self._rest = 2 * len(self._history)
        return found.nonzero()[0].tolist()
