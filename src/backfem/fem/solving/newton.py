"""What keeps Newton's method on course in soil that yields.

Yielded soil has directions with no stiffness, along which a pure Newton step runs away. So each
point's tangent is moved towards the elastic one. One share of that is common to all points, as in
Levenberg's method. Another is the point's own: it grows with the stress by which its tangent
missed in the last step, as when that step unloaded it. Both vanish as the iteration converges.
"""

from collections.abc import Callable

import numpy as np

from backfem.core.types import Array
from backfem.fem.solving.trial import Damping, Solve, Tangent, Trial


class Newton:
    """The steps of one search for equilibrium."""

    def __init__(self, tangent: Tangent, most_cuts: int = 4) -> None:
        self._tangent, self._most_cuts = tangent, most_cuts
        self._misses = np.zeros(tangent.points)
        self._step: tuple[Trial, Trial] | None = None

    def solver(self, trial: Trial, damping: float) -> Solve:
        """Factorise at this trial. `damping` is the common share, of the secant stiffness."""
        step = self._step or (trial, trial)
        return self._tangent.solver(trial, Damping(damping, self._misses, *step))

    def search(
        self, start: Trial, step: Array, force: Array, attempt: Callable[[float], Trial]
    ) -> tuple[Trial, int]:
        """Halve the step that answers `force` until it lowers the error, or the energy.

        `attempt` tries a share of it. Returns the last trial, and the number of halvings.
        """
        trial, cuts = attempt(1.0), 0
        self._step = start, trial
        while cuts < self._most_cuts and not trial.error < start.error:
            if (work := step @ force) > 0 and step @ trial.residual > -0.5 * work:
                break
            cuts += 1
            trial = attempt(0.5**cuts)
        return trial, cuts
