"""What the sensors of a pit read."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from backfem.core.data.observations import Sensor
from backfem.core.types import Array, Prediction
from backfem.fem.meshing.locate import locate, weighted_sums
from backfem.fem.meshing.walls import BENDING
from backfem.fem.readout.gauges import Forces, Gauge, Heave, Linear, in_ground
from backfem.fem.readout.wall_gauges import WallForces, number_of, on_wall
from backfem.fem.schema.strata import IN_GROUND
from backfem.models.excavation.mesh import Mesh
from backfem.models.excavation.pit import Pit
from backfem.models.excavation.site import Anchor, Place, Site

_OFF_THE_WALL = 1e-9


def gauge(pit: Pit, sensor: Sensor) -> Gauge:
    works, place, quantity = pit.works, sensor.place or Place(), sensor.quantity
    front = place.face == "front"
    if quantity in IN_GROUND:
        return in_ground(works, sensor)
    if sensor.labels:
        return Forces.of(works, sensor.labels)
    if quantity == "heave":
        return Heave.at(pit.ground, tuple(_across(pit.site, sensor)))
    if quantity == "settlement":
        return Linear(-pit.ground.surface(0, _across(pit.site, sensor))[1], down=1)
    if place.slab:
        return on_wall(works, number_of(works, place.slab), quantity, sensor.at, front)
    if quantity == "wall_deflection":
        return Linear(_inclinometer(pit.mesh, place.wall, tuple(sensor.at)))
    return on_wall(works, place.wall, quantity, sensor.at, front)


def places(site: Site, sensor: Sensor) -> Array:
    """Where a sensor is drawn: (places, 2)."""
    if sensor.quantity in IN_GROUND:
        return sensor.at
    if sensor.quantity in ("settlement", "heave"):
        x = _across(site, sensor)
        y = site.height(x) if sensor.quantity == "settlement" else 0 * x - site.floors[-1]
        return np.column_stack([x, y])
    wall, slab = (place := sensor.place or Place()).wall, place.slab
    for depth in (each.depth for each in site.slabs if each.name == slab):
        return np.column_stack([site.half_width - sensor.at, 0 * sensor.at - depth])
    held = [
        (e.wall if isinstance(e, Anchor) else wall, e.depth)
        for e in site.supports
        if e.name in sensor.labels
    ]
    return np.array(
        [[site.x(n, 0.0), -depth] for n, depth in held or [(wall, e) for e in sensor.at]]
    )


class Gauges:
    """All readings of a pit with one plain wall, as one table.

    It has the supports' forces, and then `matrix` times the movements.
    """

    def __init__(self, pit: Pit, sensors: Sequence[Sensor]) -> None:
        self._columns: dict[str, list[int]] = {}
        rows, moments = [sparse.csr_array((0, pit.mesh.size))], [False] * len(pit.site.supports)
        for sensor in sensors:
            match found := gauge(pit, sensor):
                case Forces(numbers):
                    self._columns[sensor.name] = list(numbers)
                case Linear(matrix) | WallForces(_, matrix):
                    bends = isinstance(found, WallForces)
                    self._columns[sensor.name] = [len(moments) + n for n in range(len(sensor.at))]
                    moments += [bends] * len(sensor.at)
                    rows.append(matrix @ _bending_stress(pit) if bends else matrix)
        self.matrix: sparse.csr_array = sparse.vstack(rows, format="csr")
        self.moments = np.array(moments, dtype=bool)
        """Which of the table's columns scale with the wall's EI."""

    def share_out(self, table: Array) -> Prediction:
        """Each sensor's part of a table with a row for each stage."""
        return {name: table[:, columns] for name, columns in self._columns.items()}


def _bending_stress(pit: Pit) -> sparse.csr_array:
    beams = pit.mesh.walls[0].bending
    shares = (pit.site.wall.EI * BENDING @ beams.strain).reshape(-1, beams.dofs.shape[1])
    return weighted_sums(np.repeat(beams.dofs, 4, axis=0), shares, pit.mesh.size)


def _across(site: Site, sensor: Sensor) -> Array:
    """The x of places behind a wall or, for heave, in front of it."""
    behind, wall = np.maximum(sensor.at, _OFF_THE_WALL), (sensor.place or Place()).wall
    room = (
        len(site.walls) * site.half_width
        if sensor.quantity == "heave"
        else site.extent - site.half_width
    )
    behind = np.minimum(behind, room - _OFF_THE_WALL)
    return site.x(wall, -behind if sensor.quantity == "heave" else behind)


@lru_cache(maxsize=32)
def _inclinometer(mesh: Mesh, number: int, depths: tuple[float, ...]) -> sparse.csr_array:
    """Movement towards the pit: of the wall, and below its toe of the soil under it."""
    wall, at = mesh.walls[number], np.array(depths)
    matches = locate(mesh.soil, np.column_stack([np.full(len(at), wall.points[0, 0]), -at]))
    soil = -mesh.reader(matches, matches.best(~mesh.in_pit), 0)
    below = (at > 1e-6 - wall.points[-1, 1])[:, None]
    rows = wall.deflection(at + wall.points[0, 1]) * ~below + soil * below
    return (1 - 2 * number) * sparse.csr_array(rows)
