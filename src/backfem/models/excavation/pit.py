"""An excavation at one set of values, as works for the ground engine."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from backfem.core.types import Array, Indices
from backfem.fem.construction import members
from backfem.fem.construction.members import SupportPart, Wall
from backfem.fem.construction.works import Loads, Pressure, Works
from backfem.fem.meshing.ground import ABSENT, Ground
from backfem.models.excavation.grid import WATER_TABLE, Grid, depths, distances
from backfem.models.excavation.mesh import ground_of, mesh_of
from backfem.models.excavation.site import Anchor, Site, Strip
from backfem.models.excavation.slopes import warp
from backfem.models.excavation.water import Profile, Seepage, pit_water

_REACH = 0.25  # of the wall's depth: a stage that moves anything further has collapsed
_INCREMENTS = 4  # load steps in a phase, before refinement


@dataclass(frozen=True)
class Levels:
    """The pit at the start or after a stage.

    `floor`, `water` and `table` are the mesh's lines of its floor, its water level and the water
    table. `heads` and `wells` are depths by layer.
    """

    name: str
    floor: int
    water: int
    table: int
    heads: Mapping[str, float] = field(default_factory=dict)
    wells: Mapping[str, float] = field(default_factory=dict)


class Pit:
    """Only the supports `preloaded` are jacked, and only the first `steps` stages are solved."""

    def __init__(
        self, site: Site, grid: Grid, preloaded: frozenset[int], steps: int | None = None
    ) -> None:
        self.site, self._preloaded, self._steps = site, preloaded, steps
        self.lines = lines = grid.across.numbers | grid.down.numbers
        self.tops = [lines["layer", number] for number in range(len(site.layers) + 1)]
        self.row_layers = np.repeat(np.arange(len(site.layers)), np.diff(self.tops))
        self.table = lines.get(WATER_TABLE, self.tops[-1])
        self.wet = self.table < self.tops[-1]
        bonded = tuple(not site.layers[number].interface for number in self.row_layers)
        main, *other = (
            (lines["wall", n], bonded[: lines["toe", n]]) for n in range(len(site.walls))
        )
        x, z = grid.across.lines(distances(site)), grid.down.lines(depths(site))
        moves = warp(site, np.array(x), np.array(z), lines)
        slabs = tuple((lines["support", site.members.index(e)], e.pinned) for e in site.bearing)
        opposite = other[0] if other else None
        self.mesh = mesh_of(x, z, *main, opposite, moves, site.axisymmetric, slabs)
        self.levels = list(self._levels())

    @cached_property
    def ground(self) -> Ground:
        materials, hosts = np.array(list(self._materials())), self.row_layers[self.mesh.row]
        return ground_of(self.mesh, materials.tobytes(), hosts.tobytes(), self.site.laid())

    @cached_property
    def works(self) -> Works:
        site, rows = self.site, range(len(self.levels))
        sides = zip(site.walls.items(), self.mesh.walls, (1, -1), strict=False)
        walls = [Wall(n, line, plate, sign, -line.points[0, 1]) for (n, plate), line, sign in sides]
        return Works(
            self.ground,
            site.strata,
            list(map(self._loads, rows, site.strips(), site.in_place())),
            site,
            np.inf if site.linear else _REACH * max(each.depth for each in site.walls.values()),
            self._steps,
            [*walls, *map(Wall.slab, site.bearing, self.mesh.slabs, self.ground.laid)],
            [self._support(number) for number in range(len(site.members))],
            self._preloaded,
            lambda block: self.at_rest(block.positions),
            site.worst_at_rest(),
            site.settles,
            level=-self.mesh.z[self.table],
            increments=1 if site.linear else math.ceil(_INCREMENTS * site.refinement),
            refinement=site.refinement,
        )

    def seepage(self, row: int) -> Seepage:
        site, levels, timed = self.site, self.levels[row], self.site.consolidation
        wells = [
            (n, levels.wells[e.name]) for n, e in enumerate(site.layers) if e.name in levels.wells
        ]
        return Seepage(
            self.mesh,
            self.ground,
            row,
            tuple(e.permeabilities if e.seeps(timed) else (0.0, 0.0) for e in site.strata),
            tuple(not (e.seeps(timed) or e.total_stress) for e in site.strata),
            self._first_profile,
            self._profile(levels)
            if levels.heads or levels.table != self.table
            else self._first_profile,
            levels.table,
            levels.floor,
            levels.water,
            self.mesh.x[self.lines.get(("recharge", 0), -1)],
            tuple((self.tops[n], self.tops[n + 1], depth) for n, depth in wells),
        )

    @cached_property
    def _first_profile(self) -> Profile:
        return self._profile(self.levels[0])

    def _profile(self, levels: Levels) -> Profile:
        z = self.mesh.z
        at, heads = self.site.head_profile(z[self.tops].tolist(), z[levels.table], levels.heads)
        return tuple(at), tuple(heads)

    def at_rest(self, points: Array) -> tuple[Array, Array]:
        """Sloping ground adds to the top layer, or takes from it."""
        site, boundaries, (x, y) = self.site, self.mesh.z[self.tops], points.T
        depth = -y
        weights = [layer.unit_weight for layer in site.layers]
        total = np.interp(depth, boundaries, np.cumsum([0.0, *np.diff(boundaries) * weights]))
        total += weights[0] * (site.height(x) + np.minimum(depth, 0.0))
        water = np.maximum(depth - np.interp(depth, *self._first_profile), 0.0)
        return total, site.water_unit_weight * water

    def _levels(self) -> Iterator[Levels]:
        lines = self.lines
        yield (now := Levels("start", 0, self.table, self.table))
        for step, stage in enumerate(self.site.stages):
            now = replace(now, name=stage.name)
            if not (stage.waits and (self.site.consolidation or stage.days is not None)):
                floor = lines.get(("fill", step), lines.get(("dig", step), now.floor))
                table = lines.get(("table", step), now.table)
                water = lines.get(("pit water", step), max(floor, table))
                wells = now.wells if stage.wells is None else stage.wells
                now = Levels(stage.name, floor, water, table, {**now.heads, **stage.heads}, wells)
            yield now

    def _materials(self) -> Iterator[Indices]:
        """Each cell's, at the start and after each stage."""
        site, mesh, lines = self.site, self.mesh, self.lines
        now, names = self.row_layers[mesh.row], [each.name for each in site.strata]
        for number, seal in enumerate(site.seals):
            rows = slice(lines["seal top", number], lines["seal base", number])
            now[mesh.table[rows, mesh.pit]] = names.index(seal.name)
        berms = {}
        for number, berm in enumerate(site.berms):
            columns = slice(*sorted([lines["berm face", number], lines["wall", berm.wall]]))
            berms[berm.name] = mesh.table[lines["berm top", number] :, columns]
        yield now
        for stage, levels in zip(site.stages, self.levels[1:], strict=True):
            berms = {name: cells for name, cells in berms.items() if name not in stage.remove}
            dug = mesh.in_pit & (mesh.row < levels.floor)
            for cells in berms.values():
                dug[cells] = False
            now = np.where(dug, ABSENT, now)
            if stage.fill:
                now[(now == ABSENT) & (mesh.row >= levels.floor)] = names.index(stage.fill)
            yield now

    def _loads(self, row: int, strips: list[Strip], supports: tuple[int, ...]) -> Loads:
        weights = [Pressure(each.name, self._under(each), each.pressure, True) for each in strips]
        flow, name = self.seepage(row) if self.wet else None, self.levels[row].name
        loads = Loads(name, weights, pit_water(flow) if flow else None, supports)
        return (
            replace(loads, drained=self._drained(row, flow)) if self.site.consolidation else loads
        )

    def _drained(self, row: int, flow: Seepage | None) -> Indices:
        faces, points = self.ground.open[row], self.mesh.soil.points
        x, y = points[faces[:, 2]].T
        drained = [faces[(y > points[:, 1].min()) & (x != 0)].ravel()]
        if flow:
            drained += [flow.at_level()] * (flow.level != flow.table)
            drained += [nodes for _, nodes in flow.at_wells()]
            drained.append(np.intersect1d(flow.recharged(), self._aquifers))
        return np.concatenate(drained)

    @cached_property
    def _aquifers(self) -> Indices:
        """The nodes of the layers that have a head or wells. Recharge drains no other."""
        named = {name for each in self.levels for name in (*each.heads, *each.wells)}
        own = np.array([e.head is not None or e.name in named for e in self.site.layers])
        return self.mesh.soil.cells[own[self.row_layers[self.mesh.row]]]

    def _under(self, strip: Strip) -> Indices:
        """The sides of cells that a strip presses on, from left to right."""
        near = self.lines.get((f"near {strip.key}", 0), self.lines["wall", strip.wall])
        far = self.lines.get((f"far {strip.key}", 0), self.lines["far", strip.wall])
        line = self.lines.get((f"depth of {strip.key}", 0), 0)
        return self.mesh.along(line, slice(*sorted([near, far])))

    def _support(self, number: int) -> SupportPart:
        site, line = self.site, self.lines["support", number]
        support, walls = site.members[number], self.mesh.walls
        walls = [walls[support.wall]] if isinstance(support, Anchor) else walls
        joints = np.array([wall.at(wall.distances[line]) for wall in walls])
        ends = np.array([wall.points[2 * line] for wall in walls])
        if isinstance(support, Anchor):
            behind, depth = support.reach(support.free_length + support.bond_length)
            tip = [site.x(support.wall, behind), ends[0, 1] + support.depth - depth]
            return members.anchor(
                support,
                np.array([ends[0], tip]),
                joints[0],
                support.free_length,
                self.mesh,
                ~self.mesh.in_pit,
            )
        ends = ends if len(walls) == 2 else ends * [[1, 1], [0, 1]]
        rate = support.stiffness / len(walls)
        return members.strut(support, ends, joints, rate, self.mesh.soil.ring(ends[0]))
