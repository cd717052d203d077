"""What sensors read on a wall, and the charts of its forces and pressures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.types import Array, Indices
from backfem.fem.construction.members import Wall
from backfem.fem.construction.works import Phase, Works
from backfem.fem.meshing.continuum import Continuum
from backfem.fem.meshing.locate import quadratic
from backfem.fem.meshing.walls import Faces, turned
from backfem.fem.readout.frames import Solved
from backfem.fem.readout.gauges import Forces, Gauge, Linear
from backfem.fem.staging import State


@dataclass(frozen=True)
class WallForces(Gauge):
    """The moment or the shear in the wall `number`: `matrix` times its stresses in bending."""

    number: int
    matrix: sparse.csr_array

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        slices = (state.materials.get(part) for part in works.bending[self.number])
        return self.matrix @ sum(
            (e.stress.ravel() for e in slices if e), np.zeros(self.matrix.shape[1])
        )


@dataclass(frozen=True)
class SlabRise(Gauge):
    """`matrix` times the movement since a slab was laid, or 0 in a row where it does not stand."""

    matrix: sparse.csr_array
    stands: tuple[bool, ...]

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        return Linear(self.matrix).sample(works, phase, state)

    def read(self, works: Works, samples: Array) -> Array:
        stands = np.array([[self.stands[phase.row]] for phase in works.phases[: len(samples)]])
        return np.cumsum(np.diff(samples, axis=0, prepend=0.0) * stands, axis=0) * stands


@dataclass(frozen=True)
class FacePressure(Gauge):
    """The pressure of the `water`, or else of the soil, on one face of a wall.

    Each place is the `share` of the way along one of `faces`. The soil's pressure is that in
    its interface or, where it is bonded, the plane that fits the stress in its cell best.
    """

    soil: Continuum
    wall: Wall
    faces: Faces
    shares: Array
    water: bool

    def sample(self, works: Works, phase: Phase, state: State) -> Array:
        cells, soil = self.faces.cells, self.soil
        if not self.wall.stands(phase.row):
            return np.zeros(len(cells))
        if self.water:
            nodal = works.steady(phase, cells) + works.excess(phase, state, cells)
            pressure = np.take_along_axis(nodal, self.faces.slots, axis=1)
            if water := works.loads[phase.row].water:
                bare = ~works.ground.standing[phase.row, cells]
                pressure[bare] = (
                    works.time.water_unit_weight * water.free[self.faces.of(soil.cells)[bare]]
                )
            return (pressure * quadratic(self.shares)).sum(axis=1)
        pressure, (x, y) = np.zeros(len(cells)), self.faces.normals.T
        across = np.array([x * x, y * y, 0 * x, 2 * x * y])
        # A block's contact comes after its soil, and so prevails.
        for number, block in works.standing(phase.row).items():
            same = cells[:, None] == block.cells
            if block.faces:
                same &= self.faces.slots[:, 1:2] == block.faces.slots[:, 1]
            own, rows = np.nonzero(same)
            stress = state.materials[number].stress.reshape(*block.elements.weights.shape, -1)[rows]
            if block.faces:
                pressure[own] = -(quadratic(self.shares[own]) * stress[..., 0]).sum(axis=1)
            else:
                pressure[own] = -np.einsum("fp,fpk,kf->f", self._fit[own], stress, across[:, own])
        return pressure

    @cached_property
    def _fit(self) -> Array:
        soil = self.soil
        places = quadratic(self.shares)[:, None] @ soil.points[self.faces.of(soil.cells)]
        offsets = soil.positions[self.faces.cells] - places
        return np.linalg.pinv(np.insert(offsets, 0, 1.0, axis=2))[:, 0]


def on_wall(works: Works, number: int, quantity: str, depths: Array, front: bool = False) -> Gauge:
    """The gauge of one of `ON_WALLS`. Pressures are on the wall's back, or on its `front`."""
    wall = works.walls[number]
    line, distances = wall.line, depths - wall.top
    if quantity == "wall_deflection":
        matrix = wall.sign * line.deflection(distances)
        return SlabRise(matrix, wall.laid.stands) if wall.laid else Linear(matrix)
    if quantity in ("wall_moment", "wall_shear"):
        reader = line.moment if quantity == "wall_moment" else line.shear
        return WallForces(number, wall.sign * reader(distances))
    beams, shares = line.locate(distances)
    faces = line.faces.select(faces_of(wall, front)[beams])
    return FacePressure(works.ground.mesh.soil, wall, faces, shares, quantity == "water_pressure")


def faces_of(wall: Wall, front: bool) -> Indices:
    """For each beam, the number of its face on one side, or −1 if no cell lies there."""
    line, found = wall.line, np.full(len(wall.line.tangents), -1)
    left = (line.faces.normals * turned(line.tangents[line.faces.beams])).sum(axis=1) > 0
    chosen = np.flatnonzero(left != (front == (wall.sign > 0)))
    found[line.faces.beams[chosen]] = chosen
    return found


def wall_charts(works: Works, solved: Solved) -> Iterator[Chart]:
    """Envelopes over the stages that stand, the pressures in the last, and the supports' forces."""

    def read(gauge: Gauge) -> Array:
        return np.array([gauge.sample(works, phase, state) for phase, state in solved])

    if not (solved and works.walls):
        return
    last, panels = works.loads[solved[-1][0].row].name, []
    for number, wall in enumerate(works.walls):
        # Just inside each beam, so that a jump at a support shows as one.
        inside = [np.linspace(a + 1e-6, b - 1e-6, 3) for a, b in pairwise(wall.line.distances)]
        depths = wall.top + np.ravel(inside)
        for name, unit in (("moment", "kNm/m"), ("shear", "kN/m")):
            table = read(on_wall(works, number, f"wall_{name}", depths))
            rows = {"least": table.min(axis=0), "greatest": table.max(axis=0)}
            series = [Series(label, row, depths, "dashed") for label, row in rows.items()]
            series.insert(0, Series(last, table[-1], depths))
            panels.append(_along(wall, f"{name.capitalize()} ({unit})", series))
        series = []
        for kind in ("earth", "water") if works.loads[0].water else ("earth",):
            for side, sign in (("back", 1), ("front", -1)):
                if (faces_of(wall, sign < 0) >= 0).all():
                    gauge = on_wall(works, number, f"{kind}_pressure", depths, sign < 0)
                    series.append(
                        Series(f"{kind}, {side}", sign * gauge.sample(works, *solved[-1]), depths)
                    )
        panels.append(_along(wall, "Pressure (kPa)", series))
    caption = (
        f'The envelopes over all stages, and the last stage, "{last}". A positive moment stretches'
        " the front face. Pressures on the front are drawn negative. Earth pressure is effective,"
        " except in soil that works in total stress."
    )
    caption += " A slab's front is its top." * any(each.laid for each in works.walls)
    yield Chart("wall-forces", "Forces on the wall", tuple(panels), caption)
    if works.supports:
        forces, stages = read(Forces(range(len(works.supports)))), 1.0 + np.arange(len(solved))
        series = [
            Series(each.drawn.name, stages, row, "line-points")
            for each, row in zip(works.supports, forces.T, strict=True)
        ]
        panel = Panel("", "Stage", "Force (kN/m)", tuple(series))
        names = ", ".join(f"{n} {works.loads[p.row].name}" for n, (p, _) in enumerate(solved, 1))
        yield Chart("support-forces", "Forces in the supports", (panel,), f"The stages: {names}.")


def _along(wall: Wall, label: str, series: list[Series]) -> Panel:
    """A wall stands upright in it, and a slab lies level."""
    if wall.laid:
        level = tuple(replace(each, x=each.y, y=each.x) for each in series)
        return Panel(wall.name, "From the wall (m)", label, level)
    return Panel(wall.name.replace("_", " "), label, "Depth (m)", tuple(series), depth_down=True)
