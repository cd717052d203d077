"""Holds back the samples that are missing, or have too little motion to learn from."""

import numpy as np

from backfem.core.compiling import kernel
from backfem.core.types import Array, Indices
from backfem.estimators.tracking.regression.layout import Part
from backfem.estimators.tracking.stepping import NO_DATA, OK, STILL


class Gate:
    """Tells the samples in which every regressor stands clear of its noise."""

    def __init__(self, part: Part) -> None:
        self._least = part.least_motion
        self._power = np.zeros(len(self._least))
        self._rate = 1 / max(part.period / 2, 8.0)

    def take(self, samples: Array) -> Indices:
        status = np.empty(len(samples), dtype=np.int64)
        _gate(samples, status, self._least, self._power, self._rate)
        return status


@kernel
def _gate(samples: Array, status: Indices, least: Array, power: Array, rate: float) -> None:
    for step in range(len(samples)):
        status[step] = OK
        for i in range(samples.shape[1]):
            if not abs(samples[step, i]) < 1e100:
                status[step] = NO_DATA
        if status[step] == OK:
            for i in range(len(least)):
                # The cap keeps one spike from opening the gate, and closes it soon after a quake.
                square = min(samples[step, i] ** 2, 4 * max(least[i], 1e-300))
                power[i] += rate * (square - power[i])
                if not power[i] > least[i]:
                    status[step] = STILL
