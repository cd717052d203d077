"""Follows equilibrium while strength is divided by a growing factor, up to the limit.

The factor's logarithm, the `level`, is an unknown beside the displacements (Riks's method). So
every point of the path has an equilibrium, and the limit is a plateau rather than a failure to
converge. Dilation follows the level only from step to step: within one it would lock the soil.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.safety import MOST_FACTOR
from backfem.core.types import Array, Indices
from backfem.fem.laws.law import Law
from backfem.fem.solving.engines import elastic_tangents, engine_of
from backfem.fem.solving.newton import Newton
from backfem.fem.solving.trial import Materials, Trial
from backfem.fem.sparse.superlu import Singular
from backfem.fem.staging import Construction

_MOST_RISE = 0.3  # of the level, in one step
_PLATEAU = 3e-3  # about the rise that is left to gain when the search ends
_TOLERANCE = 0.1  # the force out of balance, over that shed for each unit of the level
_DIFFERENCE = 1e-6
_MOST_STEPS, _MOST_ITERATIONS, _MOST_CUTS = 40, 30, 8
_FIRST_DAMPING = 0.2


class Point(NamedTuple):
    """A `trial` from the materials `before`, with dilation at the level `flow`.

    `shed` is the force that the soil gives up there for each unit of the level.
    """

    before: Materials
    flow: float
    trial: Trial
    shed: Array

    def level_under(self, residual: Array) -> float:
        """The level at which a force that is out of balance here does no work on the movement."""
        movement = self.trial.movement
        return self.trial.level - float(movement @ residual / (movement @ self.shed))


class Weakening:
    """Parts in equilibrium with `materials`, and their `laws` at levels of strength and dilation.

    Whatever else acts on them, such as loads and water, stays as it is. The path is measured by
    the movement of the unknowns `measured`.
    """

    def __init__(
        self,
        construction: Construction,
        free: Indices,
        measured: Indices,
        materials: Materials,
        laws: Callable[[float, float], Mapping[int, Law]],
    ) -> None:
        self._construction, self._measured = construction, measured
        self._materials, self._laws = materials, lru_cache(4)(laws)
        self._engine = engine_of(construction)
        self._assembly = self._engine.assembly(free, self._laws(0.0, 0.0), materials)
        self._load = -self._assembly.unbalanced(np.zeros(construction.size), materials)

    def limit(self) -> Point | None:
        """The last step, whose movement is the mechanism. None if `MOST_FACTOR` is passed."""
        materials, elastic = (
            self._materials,
            elastic_tangents(self._laws(0.0, 0.0), self._materials),
        )
        tangent = self._engine.tangent(elastic)
        total: Array = np.zeros(self._construction.size)
        level, movement, rise = 0.0, total, _MOST_RISE
        for _ in range(_MOST_STEPS):
            guess = self._at(materials, level + rise, level + rise, movement)
            point = self._corrected(Newton(tangent, _MOST_CUTS), materials, guess, rise)
            if point is None:
                movement, rise = movement / 4, rise / 4
                continue
            trial = point.trial
            moved, before = (np.abs(each[self._measured]).max() for each in (trial.movement, total))
            # At the limit stress stands still while the works move on. The energy of its change,
            # over the work of the shed force, is the rise that the movement has brought.
            enough = _PLATEAU * min(moved / before, 1.0) if before else 0.0
            if self._energy(point, elastic) < enough * (trial.movement @ point.shed):
                return point
            if trial.level > math.log(MOST_FACTOR):
                return None
            rise = max(trial.level - level, 0.0)
            growth = min(2.0, _MOST_RISE / max(rise, 1e-9))
            materials, total, level = trial.materials, total + trial.movement, trial.level
            movement, rise = growth * trial.movement, growth * rise
        raise ModelFailure(
            f"strength reduction lost its way near a factor of {math.exp(level):.2f}"
        )

    def level_at(self, limit: Point) -> float:
        """The limit of these works, by virtual work along the mechanism of others nearly alike.

        The mechanism keeps its strains. On a stretched mesh its movement would bend the walls.
        """
        trial, laws = limit.trial, self._laws(limit.trial.level, limit.flow)
        own = self._assembly.tried(
            trial.level, trial.movement, limit.before, laws, self._load, trial.strains
        )
        return limit.level_under(own.residual)

    def shares(self, limit: Point) -> dict[int, float]:
        """How much of the resistance to the mechanism each part gives."""
        weaker = self._weaker(limit.before, limit.flow, limit.trial).materials
        work = {
            k: self._integral(k, (each.stress - weaker[k].stress) * limit.trial.strains[k])
            for k, each in limit.trial.materials.items()
        }
        return {k: each / sum(work.values()) for k, each in work.items()}

    def _at(self, before: Materials, level: float, flow: float, movement: Array) -> Trial:
        return self._assembly.tried(level, movement, before, self._laws(level, flow), self._load)

    def _weaker(self, before: Materials, flow: float, trial: Trial) -> Trial:
        return self._at(before, trial.level + _DIFFERENCE, flow, trial.movement)

    def _integral(self, part: int, terms: Array) -> float:
        return float((self._construction.parts[part].elements.weights.ravel() @ terms).sum())

    def _energy(self, point: Point, tangents: Mapping[int, Array]) -> float:
        """Roughly twice the elastic energy of a step's change of stress."""
        return sum(
            self._integral(
                k,
                (point.trial.materials[k].stress - point.before[k].stress) ** 2
                / np.einsum("pii->pi", elastic).clip(min=1e-300),
            )
            for k, elastic in tangents.items()
        )

    def _corrected(
        self, newton: Newton, before: Materials, trial: Trial, rise: float
    ) -> Point | None:
        """Equilibrium on the plane across the predicted step, if it is found."""
        flow, damping, normal = trial.level, _FIRST_DAMPING, np.zeros_like(trial.movement)
        shed, rounding = np.zeros_like(normal), 1e-7 * np.linalg.norm(self._load)
        for iteration in range(_MOST_ITERATIONS):
            # The shed force changes little after the first correction.
            if iteration < 2 or _is_near(trial, shed):
                shed = (self._weaker(before, flow, trial).residual - trial.residual) / _DIFFERENCE
            if (iteration and _is_near(trial, shed)) or trial.error <= rounding:
                return Point(before, flow, trial, shed)
            try:
                mend, give = newton.solver(trial, damping)(np.array([trial.residual, shed]))
            except Singular:
                break
            if not normal.any():
                normal[self._measured] = trial.movement[self._measured]
            reply = normal @ give + (normal @ normal) * rise / _MOST_RISE**2
            lift = -(normal @ mend) / reply if reply else 0.0
            scale = min(1.0, _MOST_RISE / (abs(lift) + 1e-30))
            step, lift = scale * (mend + lift * give), scale * lift
            along = partial(self._along, before, flow, trial, step, lift)
            trial, cuts = newton.search(trial, step, trial.residual + lift * shed, along)
            damping /= 1 if cuts else 4
        return None

    def _along(
        self, before: Materials, flow: float, start: Trial, step: Array, lift: float, share: float
    ) -> Trial:
        return self._at(before, start.level + share * lift, flow, start.movement + share * step)


def _is_near(trial: Trial, shed: Array) -> bool:
    """The work along the movement is the error of the level itself, so it is held closer."""
    work, shed_work = (abs(trial.movement @ each) for each in (trial.residual, shed))
    near = trial.error <= _TOLERANCE * np.linalg.norm(shed)
    return bool(near and work <= _TOLERANCE**2 * shed_work)
