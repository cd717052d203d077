"""The usual hand checks of a pit's floor. docs/reference/safety.md has their formulas."""

from collections.abc import Iterator

import numpy as np

from backfem.core.protocols.safety import Check
from backfem.core.types import Array, Indices
from backfem.fem.construction.works import Phase
from backfem.fem.readout.uplift import flotation
from backfem.fem.staging import State
from backfem.models.excavation.mesh import TOP_EDGE
from backfem.models.excavation.pit import Pit

_TIGHTER = 10.0  # the ratio of permeabilities from which a layer is a plug
_BASE_EDGE = [0, 1, 4]
_LEAST_LOAD = 1e-3  # kPa: less drives nothing
_POINTS = 64


def hand_checks(pit: Pit, phase: Phase, state: State) -> dict[Check, float]:
    """The lowest factor of each check that applies."""
    if not pit.levels[phase.row].floor:
        return {}
    floor, stage = _Floor(pit, phase, state), pit.levels[phase.row].name
    found = {
        Check("basal heave", "", stage): list(floor.basal_heave()),
        Check("uplift", "", stage): list(floor.uplift()),
        Check("piping", "", stage): list(floor.piping()),
    }
    least = {check: float(min(factors)) for check, factors in found.items() if factors}
    return least | flotation(pit.works, phase.row)


class _Floor:
    """The column of ground under the middle of the pit, row by row from the floor down."""

    def __init__(self, pit: Pit, phase: Phase, state: State) -> None:
        self._pit, self._phase, self._state = pit, phase, state
        site, mesh, levels = pit.site, pit.mesh, pit.levels[phase.row]
        self._cells, self._z = mesh.table[levels.floor :], mesh.z[levels.floor :]
        middle = self._cells[:, np.searchsorted(mesh.x, 0.0)]
        self._numbers = pit.ground.materials[phase.row, middle]
        self._strata = [site.strata[number] for number in self._numbers]
        self._weights = np.cumsum(np.diff(self._z) * [each.unit_weight for each in self._strata])
        self._pond = site.water_unit_weight * max(self._z[0] - mesh.z[levels.water], 0.0)

    def basal_heave(self) -> Iterator[float]:
        site, depth, width = self._pit.site, self._z[0], 2 * self._pit.site.half_width
        clay = int(np.argmin([*(each.has_su for each in self._strata), False]))
        if not clay:
            return
        reach = min(0.7 * width, self._z[clay] - depth)
        shares = (np.arange(_POINTS) + 0.5) / _POINTS
        under, strips = self._su(depth + reach * shares).mean(), list(site.strips())
        beside = self._su(depth * shares).mean()
        for wall in range(len(site.walls)):
            points = np.column_stack([site.x(wall, reach * shares), np.full(_POINTS, -depth)])
            load = self._pit.at_rest(points)[0].mean() - self._pond
            for strip in (each for each in strips[self._phase.row] if each.wall == wall):
                covered = min(strip.far or reach, reach) - min(strip.near or 0.0, reach)
                load += strip.pressure * covered / reach
            if depth > width or site.axisymmetric:
                capacity = min(5 + depth / width, 7.5) * (1.2 if site.axisymmetric else 1.0)
            else:
                capacity, load = 5.7, load - beside * depth / reach
            if load > _LEAST_LOAD:
                yield capacity * under / load

    def uplift(self) -> Iterator[float]:
        timed = self._pit.site.consolidation
        passing = [each.permeabilities[1] * each.seeps(timed) for each in self._strata]
        for row in range(1, len(passing)):
            if passing[row] and passing[row] >= _TIGHTER * passing[row - 1]:
                cells = self._cells[row, self._pit.mesh.pit]
                lift = self._pressure(cells)[:, TOP_EDGE].max() - self._pond
                if lift > _LEAST_LOAD:
                    yield self._weights[row - 1] / lift

    def piping(self) -> Iterator[float]:
        site, mesh, floor = self._pit.site, self._pit.mesh, self._pit.levels[self._phase.row].floor
        if len(self._pit.ground.sealed[self._phase.row]):  # no water comes up through a slab
            return
        for wall in range(len(site.walls)):
            rows = self._pit.lines["toe", wall] - floor
            if rows < 1 or not all(each.seeps(site.consolidation) for each in self._strata[:rows]):
                continue
            embedment, cells = self._z[rows] - self._z[0], self._cells[rows - 1, mesh.pit]
            x = mesh.soil.points[mesh.soil.cells[cells][:, _BASE_EDGE], 0].ravel()
            pressure, order = self._pressure(cells)[:, _BASE_EDGE].ravel(), np.argsort(x)
            inside = min(embedment / 2, site.half_width) * (np.arange(_POINTS) + 0.5) / _POINTS
            mean = np.interp(site.x(wall, -inside), x[order], pressure[order]).mean()
            still = site.water_unit_weight * embedment
            if (excess := mean - self._pond - still) > _LEAST_LOAD:
                yield (self._weights[rows - 1] - still) / excess

    def _pressure(self, cells: Indices) -> Array:
        works = self._pit.works
        return works.steady(self._phase, cells) + works.excess(self._phase, self._state, cells)

    def _su(self, depths: Array) -> Array:
        """That of the layers, down the wall's line. Other soil counts for nothing."""
        site, found = self._pit.site, np.zeros(len(depths))
        points = np.column_stack([np.full(len(depths), site.half_width), -depths])
        for layer, top in zip(site.layers, site.boundaries, strict=False):
            strength = layer.constants_at(points).strength(depths - top) if layer.has_su else None
            found = np.where(depths >= top, strength[0] if strength else 0.0, found)
        return found
