"""What keeps Newton's method on course in soil that yields.

Yielded soil has directions with no stiffness, along which a pure Newton step runs away. So each
point's tangent is moved towards the elastic one. One share of that is common to all points, as in
Levenberg's method. Another is the point's own: it grows with the stress by which its tangent
missed in the last step, as when that step unloaded it. Both vanish as the iteration converges.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.elements import plain
from backfem.fem.laws.law import Law
from backfem.fem.solving.tangent import Solve, Stiffness
from backfem.fem.solving.trial import Materials, Trial

_LEAST_SHARE = 1e-8  # keeps soil that has lost all stress from making the matrix singular
_LEAST_STRESS = 1.0  # kPa
_REMEMBERED = 0.1  # of a miss, from one iteration to the next


@dataclass(frozen=True)
class Tangent:
    """The `elastic` tangents of some parts, of which those that are `varying` can yield."""

    stiffness: Stiffness
    free: Indices
    elastic: Mapping[int, Array]
    varying: tuple[int, ...]

    @classmethod
    def of(
        cls, stiffness: Stiffness, free: Indices, laws: Mapping[int, Law], materials: Materials
    ) -> "Tangent":
        elastic = {k: plain(law.stiffness(materials[k])) for k, law in laws.items()}
        return cls(stiffness, free, elastic, tuple(k for k, law in laws.items() if not law.linear))

    def solver(self, others: Mapping[int, Array], yielding: Mapping[int, Array]) -> Solve:
        """Factorise with the elastic tangents, but for those `yielding`, and any further parts."""
        return self.stiffness.solver(self.free, {**others, **self.elastic, **yielding})


class Newton:
    """The steps of one search for equilibrium."""

    def __init__(self, tangent: Tangent, most_cuts: int = 4) -> None:
        self._tangent, self._most_cuts = tangent, most_cuts
        self._misses = {k: np.zeros(len(tangent.elastic[k])) for k in tangent.varying}

    def solver(self, trial: Trial, damping: float) -> Solve:
        """Factorise at this trial. `damping` is the common share, of the secant stiffness."""
        damped = {}
        for k, misses in self._misses.items():
            elastic = self._tangent.elastic[k]
            damped[k] = np.empty(elastic.shape)
            _looped(_damp, len(misses) > 1)(*_state(trial, k), elastic, damping, misses, damped[k])
        return self._tangent.solver(trial.tangents, damped)

    def search(
        self, start: Trial, step: Array, force: Array, attempt: Callable[[float], Trial]
    ) -> tuple[Trial, int]:
        """Halve the step that answers `force` until it lowers the error, or the energy.

        `attempt` tries a share of it. Returns the last trial, and the number of halvings.
        """
        trial, work, cuts = attempt(1.0), step @ force, 0
        for k, misses in self._misses.items():
            reached = plain(trial.materials[k].stress), trial.strains[k]
            _looped(_note, len(misses) > 1)(*_state(start, k), *reached, misses)
        while cuts < self._most_cuts and not trial.error < start.error:
            if work > 0 and step @ trial.residual > -0.5 * work:
                break
            cuts += 1
            trial = attempt(0.5**cuts)
        return trial, cuts


def _state(trial: Trial, part: int) -> tuple[Array, Array, Array]:
    return plain(trial.materials[part].stress), trial.strains[part], plain(trial.tangents[part])


@cache
def _looped(loop: Callable[..., None], many: bool) -> Any:
    """A loop over many points is compiled. A pit whose only yielding is in springs needs none."""
    if not many:
        return loop
    from backfem.core.compiling import kernel

    return kernel(loop)


def _damp(
    stress: Array,
    strain: Array,
    tangent: Array,
    elastic: Array,
    damping: float,
    misses: Array,
    damped: Array,
) -> None:
    points, components = stress.shape
    for point in range(points):
        size = reach = 0.0
        for i in range(components):
            size = abs(stress[point, i]) if abs(stress[point, i]) > size else size
            reach = abs(strain[point, i]) if abs(strain[point, i]) > reach else reach
        size += _LEAST_STRESS
        share = (damping * size + misses[point]) / (size + elastic[point, 0, 0] * reach)
        share = 1.0 if share > 1 else share if share > _LEAST_SHARE else _LEAST_SHARE
        for i in range(components):
            for j in range(components):
                own = tangent[point, i, j]
                damped[point, i, j] = own + share * (elastic[point, i, j] - own)


def _note(
    stress: Array, strain: Array, tangent: Array, reached: Array, strained: Array, misses: Array
) -> None:
    points, components = stress.shape
    for point in range(points):
        worst = _REMEMBERED * misses[point]
        for i in range(components):
            miss = reached[point, i] - stress[point, i]
            for j in range(components):
                miss -= tangent[point, i, j] * (strained[point, j] - strain[point, j])
            worst = abs(miss) if abs(miss) > worst else worst
        misses[point] = worst
