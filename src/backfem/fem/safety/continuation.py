"""Follows equilibrium while strength is divided by a growing factor, up to the limit.

The factor's logarithm, the `level`, is an unknown beside the displacements (Riks's method). So
every point of the path has an equilibrium, and the limit is a plateau rather than a failure to
converge. Dilation follows the level only from step to step: within one it would lock the soil.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from backfem.core.errors import ModelFailure
from backfem.core.protocols.safety import MOST_FACTOR
from backfem.core.types import Array, Indices
from backfem.fem.laws.law import Law, Material
from backfem.fem.solving.tangent import Solve, cells_of, stiffness_of
from backfem.fem.sparse.superlu import Singular
from backfem.fem.staging import Construction

_FIRST_RISE, _MOST_RISE = 0.1, 0.25  # of the level, in one step
_FLAT = 0.015  # a rise below which the limit is near
_PLATEAU = 1e-3  # the rise while the movement doubles
# The force out of balance, over that shed for each unit of the level.
_ON_THE_WAY, _NEAR_THE_LIMIT, _USABLE = 0.03, 0.005, 0.1
_DIFFERENCE = 1e-6
_MOST_STEPS, _MOST_ITERATIONS, _MOST_CUTS = 40, 30, 8
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-7

Materials = Mapping[int, Material]


class Point(NamedTuple):
    """A movement from the materials `before`, at levels of strength and of dilation."""

    before: Materials
    movement: Array
    level: float
    flow: float
    materials: Materials
    tangents: Mapping[int, Array]
    residual: Array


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
        self.construction, self.free, self.measured = construction, free, measured
        self.materials, self.laws = materials, lru_cache(4)(laws)
        self.cells, self.load = cells_of(construction), np.zeros(construction.size)
        for number, material in materials.items():
            self.cells[number].relieve(self.load, -material.stress)

    def at(self, before: Materials, movement: Array, level: float, flow: float) -> Point:
        forces, materials, tangents = self.load.copy(), {}, {}
        for k, law in self.laws(level, flow).items():
            materials[k], tangents[k] = law.update(before[k], self.cells[k].strains(movement))
            self.cells[k].relieve(forces, materials[k].stress)
        residual = np.zeros_like(forces)
        residual[self.free] = forces[self.free]
        return Point(before, movement, level, flow, materials, tangents, residual)

    def weaker(self, point: Point) -> Point:
        return self.at(point.before, point.movement, point.level + _DIFFERENCE, point.flow)

    def shed(self, point: Point) -> Array:
        """The force that the soil gives up for each unit of the level."""
        return (self.weaker(point).residual - point.residual) / _DIFFERENCE

    def limit(self) -> Point | None:
        """The last step, whose movement is the mechanism. None if `MOST_FACTOR` is passed."""
        newton = _Newton(self)
        total: Array = np.zeros(self.construction.size)
        materials, level, movement, rise = self.materials, 0.0, total, _FIRST_RISE
        for _ in range(_MOST_STEPS):
            guess = self.at(materials, movement, level + rise, level + rise / 2)
            point, easy = newton.correct(guess, rise)
            if point is None:
                movement, rise = movement / 4, rise / 4
                continue
            moved, before = (np.abs(each[self.measured]).max() for each in (point.movement, total))
            near = rise < _FLAT and moved > 0.3 * before > 0
            if near and abs(point.level - level) < _PLATEAU * min(moved / before, 2.0):
                return point
            if point.level > math.log(MOST_FACTOR):
                return None
            rise = max(point.level - level, 0.0)
            growth = min(2.0 if easy and rise > _FLAT / 3 else 1.5, _MOST_RISE / max(rise, 1e-9))
            materials, total, level = point.materials, total + point.movement, point.level
            movement, rise = growth * point.movement, growth * rise
        raise ModelFailure(
            f"strength reduction lost its way near a factor of {math.exp(level):.2f}"
        )

    def level_of(self, variant: "Weakening", limit: Point) -> float:
        """The limit of slightly different works, by virtual work along this mechanism."""
        changed = variant.at(limit.before, limit.movement, limit.level, limit.flow).residual
        work = limit.movement @ (changed - limit.residual)
        return limit.level - float(work / (limit.movement @ self.shed(limit)))

    def shares(self, limit: Point) -> dict[int, float]:
        """How much of the resistance to the mechanism each part gives."""
        weaker, work = self.weaker(limit).materials, {}
        for k, material in limit.materials.items():
            power = (material.stress - weaker[k].stress) * self.cells[k].strains(limit.movement)
            work[k] = self.construction.parts[k].elements.weights.ravel() @ power.sum(axis=1)
        return {k: float(each / sum(work.values())) for k, each in work.items()}


class _Newton:
    def __init__(self, works: Weakening) -> None:
        self._works, self._stiffness = works, stiffness_of(works.construction)
        laws = works.laws(0.0, 0.0)
        self._elastic = {k: law.stiffness(works.materials[k]) for k, law in laws.items()}
        self._varying = [k for k, law in laws.items() if not law.linear]
        self._rounding = 1e-7 * np.linalg.norm(works.load[works.free])

    def correct(self, point: Point, rise: float) -> tuple[Point | None, bool]:
        """Equilibrium on the plane across the predicted step, and whether it came easily."""
        works, damping, normal = self._works, _FIRST_DAMPING, np.zeros_like(point.movement)
        best, least = point, math.inf
        for iteration in range(_MOST_ITERATIONS):
            shed, error = works.shed(point), np.linalg.norm(point.residual)
            # The work along the movement is the error of the level itself.
            work, shed_work = (abs(point.movement @ each) for each in (point.residual, shed))
            force = error / (np.linalg.norm(shed) + 1e-30)
            lack = float(max(force, 10 * work / (shed_work + 1e-30)))
            if (
                lack <= (_ON_THE_WAY if rise > _FLAT else _NEAR_THE_LIMIT)
                or error <= self._rounding
            ):
                return point, iteration < 12
            best, least = (point, lack) if lack < least else (best, least)
            try:
                mend, give = self._solver(point, damping)(np.array([point.residual, shed]))
            except Singular:
                break
            if not normal.any():
                normal[works.measured] = point.movement[works.measured]
            reply = normal @ give + (normal @ normal) * rise / _MOST_RISE**2
            lift = -(normal @ mend) / reply if reply else 0.0
            scale = min(1.0, _MOST_RISE / (abs(lift) + 1e-30))
            point, cuts = self._search(point, scale * (mend + lift * give), scale * lift, shed)
            damping = min(damping * 2**cuts, 1.0) if cuts else max(damping / 4, _LEAST_DAMPING)
        return best if least < _USABLE else None, False

    def _search(self, start: Point, change: Array, lift: float, shed: Array) -> tuple[Point, int]:
        """Halve a step until it lowers the error, or hardly overshoots the least energy."""
        work, error = change @ (start.residual + lift * shed), np.linalg.norm(start.residual)
        for cuts in range(_MOST_CUTS + 1):
            movement, level = start.movement + change / 2**cuts, start.level + lift / 2**cuts
            trial = self._works.at(start.before, movement, level, start.flow)
            downhill = work > 0 and change @ trial.residual > -0.5 * work
            if downhill or np.linalg.norm(trial.residual) < error:
                break
        return trial, cuts

    def _solver(self, point: Point, damping: float) -> Solve:
        """Yielded points get a share of their secant stiffness, which keeps a step in bounds."""
        damped = dict(self._elastic)
        for k in self._varying:
            elastic, stress = self._elastic[k], np.abs(point.materials[k].stress).max(axis=1) + 1
            strain = np.abs(self._works.cells[k].strains(point.movement)).max(axis=1)
            share = damping * stress / (stress + elastic[:, 0, 0] * strain)
            damped[k] = point.tangents[k] + share[:, None, None] * (elastic - point.tangents[k])
        return self._stiffness.solver(self._works.free, damped)
