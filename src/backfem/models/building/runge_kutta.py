"""The classical Runge-Kutta scheme, stage by stage, for loops that find their own rates."""

from backfem.core.compiling import part
from backfem.core.types import Array

STAGE_TIMES = (0.0, 0.5, 0.5, 1.0)
"""Where in a sub-step the classical Runge-Kutta scheme takes its four rates."""


@part
def runge_kutta(stage: int, span: float, y: Array, work: Array) -> None:
    """Move flat `y` to the next stage, or the end. `work` holds its rates, its start and a sum."""
    rates, start, total = work[0], work[1], work[2]
    if stage == 0:
        for j in range(len(y)):
            start[j], total[j] = y[j], 0.0
    if stage < 3:
        weight, ahead = 2.0 if stage else 1.0, STAGE_TIMES[stage + 1] * span
        for j in range(len(y)):
            total[j] += weight * rates[j]
            y[j] = start[j] + ahead * rates[j]
    else:
        for j in range(len(y)):
            y[j] = start[j] + span / 6 * (total[j] + rates[j])
