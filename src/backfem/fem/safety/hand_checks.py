"""The usual hand checks of the floor before a wall. docs/reference/safety.md has the formulas."""

from collections.abc import Iterator

import numpy as np

from backfem.core.protocols.safety import Check
from backfem.core.types import Array
from backfem.fem.construction.members import Wall
from backfem.fem.construction.works import Phase, Works
from backfem.fem.meshing.locate import locate
from backfem.fem.readout.gauges import Piezometers
from backfem.fem.readout.uplift import flotation
from backfem.fem.schema.strata import Stratum
from backfem.fem.staging import State

_TIGHTER = 10.0  # the ratio of permeabilities from which a layer is a plug
_LEAST_LOAD = 1e-3  # kPa: less drives nothing
_LEAST_DEPTH = 0.01  # m
_BESIDE = 1e-8  # m: a place on a line is moved so far to one side of it
_SHARES = (np.arange(64) + 0.5) / 64
_COLUMNS = 5  # from the wall to the middle of the pit


def hand_checks(works: Works, phase: Phase, state: State) -> dict[Check, float]:
    """The lowest factor of each check that applies, over all upright walls."""
    ground, stage = works.ground, works.loads[phase.row].name
    upright = [each for each in works.walls if np.ptp(each.line.points[:, 0]) < _LEAST_DEPTH]
    changed = (ground.standing[phase.row] != ground.standing[0]).any()
    floors = (_Floor(works, phase, state, each, upright) for each in upright if changed)
    pits = [each for each in floors if _LEAST_DEPTH < each.depth < np.inf]
    found = {
        Check("basal heave", "", stage): [f for each in pits for f in each.basal_heave()],
        Check("uplift", "", stage): [f for each in pits for f in each.uplift()],
        Check("piping", "", stage): [f for each in pits for f in each.piping()],
    }
    least = {check: float(min(factors)) for check, factors in found.items() if factors}
    return least | flotation(works, phase.row)


class _Floor:
    """The ground in front of a wall, as far as the next one or the mesh's edge, which mirrors it.

    Its level and its layers are those in the middle of that pit.
    """

    def __init__(
        self, works: Works, phase: Phase, state: State, wall: Wall, walls: list[Wall]
    ) -> None:
        self._works, self._phase, self._state = works, phase, state
        self._ground, self._row = works.ground, phase.row
        (self._x, self._toe), self._front = wall.line.points[-1], -wall.sign
        ahead = self._front * (works.ground.mesh.soil.points[:, 0] - self._x)
        others = (self._front * (each.line.points[-1, 0] - self._x) for each in walls)
        self._width = min((each for each in others if each > 0), default=2 * ahead.max())
        self._behind = -ahead.min()
        self._levels, self._strata = self._column(self._width / 2 - _BESIDE)
        (self._floor, self._pond), (top, self._outside) = map(
            self._surface, (self._width / 2 - _BESIDE, -_BESIDE)
        )
        self.depth = top - self._floor if np.isfinite(self._floor) else 0.0

    def basal_heave(self) -> Iterator[float]:
        depth, width, round_ = self.depth, self._width, self._works.time.axisymmetric
        clay = int(np.argmin([*(e.has_su and not e.linear for e in self._strata), False]))
        if not clay:
            return
        reach = min(0.7 * width, self._floor - self._levels[clay])
        under, beside = (self._su(self._floor + e * _SHARES).mean() for e in (-reach, depth))
        behind = self._points(-np.minimum(reach * _SHARES, self._behind - _BESIDE), self._floor)
        load = self._weight(behind).mean() + self._outside - self._pond
        for each in self._works.loads[self._row].pressures:
            x = self._ground.mesh.soil.points[each.sides[:, :2], 0]
            covered = -np.diff(np.clip(x, *np.sort(self._x - self._front * np.array([0, reach]))))
            load += each.size * covered.sum() / reach
        if depth > width or round_:
            capacity = min(5 + depth / width, 7.5) * (1.2 if round_ else 1.0)
        else:
            capacity, load = 5.7, load - beside * depth / reach
        if load > _LEAST_LOAD and under:
            yield capacity * under / load

    def uplift(self) -> Iterator[float]:
        timed, places = self._works.time.consolidation, []
        for ahead in np.linspace(_BESIDE, self._width / 2 - _BESIDE, _COLUMNS):
            levels, strata = self._column(ahead)
            passing = np.array([each.permeabilities[1] * each.seeps(timed) for each in strata])
            plugged = (passing[1:] > 0) & (passing[1:] >= _TIGHTER * passing[:-1])
            places.append(self._points(ahead, levels[1:-1][plugged] - _BESIDE))
        points = np.vstack(places)
        for weight, lift in zip(self._weight(points), self._lift(points), strict=True):
            if lift > _LEAST_LOAD:
                yield weight / lift

    def piping(self) -> Iterator[float]:
        """No water comes up through a slab that seals the floor."""
        time, embedment = self._works.time, self._floor - self._toe
        passed = zip(self._strata, self._levels, strict=False)
        seeps = all(e.seeps(time.consolidation) for e, top in passed if top > self._toe + _BESIDE)
        if embedment > _LEAST_DEPTH and seeps and not len(self._ground.sealed[self._row]):
            base, still = self._toe + _BESIDE, time.water_unit_weight * embedment
            prism = self._points(min(embedment, self._width) / 2 * _SHARES, base)
            if (excess := self._lift(prism).mean() - still) > _LEAST_LOAD:
                middle = self._points(self._width / 2 - _BESIDE, base)
                yield (self._weight(middle).item() - still) / excess

    def _points(self, ahead: Array | float, y: Array | float) -> Array:
        """So far in front of the wall, or behind it if negative."""
        return np.column_stack(np.broadcast_arrays(self._x + self._front * ahead, np.ravel(y)))

    def _column(self, ahead: float) -> tuple[Array, list[Stratum]]:
        levels, materials = self._ground.column(self._row, self._x + self._front * ahead)
        return levels, [self._works.strata[number] for number in materials]

    def _surface(self, ahead: float) -> tuple[float, float]:
        """Its y, and the pressure of any water on it."""
        (y,), _, (cell,) = self._ground.surface(self._row, self._points(ahead, 0.0)[:, 0])
        soil, water = self._ground.mesh.soil, self._works.loads[self._row].water
        top = soil.cells[cell, soil.points[soil.cells[cell], 1].argmax()]
        depth = water.free[top] + soil.points[top, 1] - y if water and water.free[top] else 0.0
        return y, self._works.time.water_unit_weight * depth

    def _weight(self, points: Array) -> Array:
        weights = np.array([each.unit_weight for each in self._works.strata])
        return self._ground.overburden(points, weights, self._row)

    def _lift(self, points: Array) -> Array:
        """The pore pressure, beyond that of the water in the pit."""
        matches = locate(self._ground.mesh.soil, points)
        pairs = matches.best(self._ground.standing[self._row])
        gauge = Piezometers(matches.cell[pairs], matches.shapes[pairs], whole=True)
        return gauge.sample(self._works, self._phase, self._state) - self._pond

    def _su(self, y: Array) -> Array:
        """Down the back of the wall, and on below it. Other soil counts for nothing."""
        ground, points, found = self._ground, self._points(-_BESIDE, y), np.zeros(len(y))
        for top, number in zip(*ground.column(self._row, points[0, 0]), strict=False):
            soil = self._works.strata[number]
            strength = soil.constants_at(points).strength(ground.below_top(number, y))
            found = np.where(y <= top, strength[0] if soil.has_su and strength else 0.0, found)
        return found
