"""The gauges and the places of the sensors that all works have.

Each function takes the number of the sensor's `wall`. A place of `heave` is an x.
"""

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.types import Array
from backfem.fem.construction.works import Works
from backfem.fem.readout.gauges import Forces, Gauge, Heave, in_ground
from backfem.fem.readout.wall_gauges import on_wall
from backfem.fem.schema.strata import IN_GROUND
from backfem.fem.schema.structures import OnFace


def gauge(works: Works, sensor: Sensor, wall: int) -> Gauge:
    if sensor.quantity in IN_GROUND:
        return in_ground(works, sensor)
    if sensor.quantity == "heave":
        return Heave.at(works.ground, tuple(sensor.at))
    if sensor.labels:
        return Forces(list(map([e.drawn.name for e in works.supports].index, sensor.labels)))
    front = (sensor.place or OnFace()).face == "front"
    return on_wall(works, plate_of(works, sensor, wall), sensor.quantity, sensor.at, front)


def places(works: Works, sensor: Sensor, wall: int) -> Array:
    """Where a sensor is drawn: (places, 2)."""
    if sensor.quantity in IN_GROUND:
        return sensor.at
    if sensor.quantity in ("heave", "settlement"):
        row = -1 if sensor.quantity == "heave" else 0
        return np.column_stack([sensor.at, works.ground.surface(row, sensor.at)[0]])
    if sensor.labels:
        return np.array(
            [e.drawn.points[0] for e in works.supports if e.drawn.name in sensor.labels]
        )
    plate = works.walls[plate_of(works, sensor, wall)]
    return plate.line.places(sensor.at - plate.top)


def plate_of(works: Works, sensor: Sensor, wall: int) -> int:
    """The number of its `slab`, if it names one, or else of its wall."""
    slab = (sensor.place or OnFace()).slab
    return [each.name for each in works.walls].index(slab) if slab else wall
