"""What the sensors of a pit read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from backfem.core.data.observations import Sensor
from backfem.core.types import Array, Prediction
from backfem.fem.meshing.locate import locate, weighted_sums
from backfem.fem.meshing.walls import BENDING
from backfem.fem.readout import sensors as common
from backfem.fem.readout.gauges import Forces, Gauge, Linear
from backfem.fem.readout.wall_gauges import WallForces
from backfem.models.excavation.mesh import Mesh
from backfem.models.excavation.pit import Pit
from backfem.models.excavation.site import Place, Site

_OFF_THE_WALL = 1e-9


def gauge(pit: Pit, sensor: Sensor) -> Gauge:
    (sensor, wall), place = located(pit.site, sensor), sensor.place or Place()
    if sensor.quantity == "settlement":
        return Linear(-pit.ground.surface(0, sensor.at)[1], down=1)
    if sensor.quantity == "wall_deflection" and not place.slab:
        return Linear(_inclinometer(pit.mesh, wall, tuple(sensor.at)))
    return common.gauge(pit.works, sensor, wall)


def located(site: Site, sensor: Sensor) -> tuple[Sensor, int]:
    """The sensor, with places behind a wall or in front of it as x, and that wall's number."""
    wall, rooms = (sensor.place or Place()).wall, site.rooms
    if sensor.quantity not in rooms:
        return sensor, wall
    away = np.clip(sensor.at, _OFF_THE_WALL, rooms[sensor.quantity] - _OFF_THE_WALL)
    return replace(sensor, at=site.x(wall, -away if sensor.quantity == "heave" else away)), wall


class Gauges:
    """All readings of a pit with one plain wall, as one table.

    It has the supports' forces, and then `matrix` times the movements.
    """

    def __init__(self, pit: Pit, sensors: Sequence[Sensor]) -> None:
        self._columns: dict[str, list[int]] = {}
        rows, moments = [sparse.csr_array((0, pit.mesh.size))], [False] * len(pit.site.members)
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


@lru_cache(maxsize=32)
def _inclinometer(mesh: Mesh, number: int, depths: tuple[float, ...]) -> sparse.csr_array:
    """Movement towards the pit: of the wall, and below its toe of the soil under it."""
    wall, at = mesh.walls[number], np.array(depths)
    matches = locate(mesh.soil, np.column_stack([np.full(len(at), wall.points[0, 0]), -at]))
    soil = -mesh.reader(matches, matches.best(~mesh.in_pit), 0)
    below = (at > 1e-6 - wall.points[-1, 1])[:, None]
    rows = wall.deflection(at + wall.points[0, 1]) * ~below + soil * below
    return (1 - 2 * number) * sparse.csr_array(rows)
