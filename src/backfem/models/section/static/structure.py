"""Walls on named lines of a section's mesh, and the supports that hold them."""

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.settings import position
from backfem.core.types import Array
from backfem.fem.construction import members
from backfem.fem.construction.members import SupportPart, Wall
from backfem.fem.construction.works import Works
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.locate import point_text
from backfem.fem.readout.sensors import plate_of
from backfem.fem.readout.wall_gauges import faces_of
from backfem.fem.schema.checks import check_sensor
from backfem.fem.schema.structures import ON_WALLS
from backfem.io.meshes.mesh import PlaneMesh
from backfem.models.section.schema import OnWall, Placed, SectionAnchor, StaticSchema
from backfem.models.section.static.lines import chain

_NEAR = 0.01  # m: an end this close to a wall is on it


def walls(ground: Ground, settings: StaticSchema) -> list[Wall]:
    """A wall's front is the face that is bared most, or else the one towards −x."""
    found = []
    for plate, line in zip(settings.walls, ground.mesh.walls, strict=True):
        for each in (each for each in plate.segments if each.depth > line.distances[-1] - _NEAR):
            cause = f"{each.depth:g} m is beyond the wall, which is {line.distances[-1]:g} m long"
            where = plate.key(f'segments["{each.name}"].depth')
            raise InputError(cause, "Give the distance of its top from the head.", where=where)
        faces = [faces_of(Wall(plate.name, line, plate), front) for front in (True, False)]
        right, left = (ground.standing[:, line.faces.cells[e[e >= 0]]].sum() for e in faces)
        found.append(Wall(plate.name, line, plate, 1 if right <= left else -1))
    return [*found, *map(Wall.slab, settings.bearing, ground.mesh.slabs, ground.laid)]


def supports(mesh: PlaneMesh, ground: Ground, settings: StaticSchema) -> list[SupportPart]:
    found = []
    for each in settings.members:
        ends = _ends(mesh, each)
        joints = [_joint(ground, end) for end in ends]
        if joints[0] is None:
            ends, joints = ends[::-1], joints[::-1]
        if joints[0] is None:
            cause = f"neither {point_text(ends[1])} nor {point_text(ends[0])} is on a wall"
            raise InputError(cause, "Let it start on one of [[model.walls]].", where=each.key())
        if isinstance(each, SectionAnchor):
            found.append(_anchor(each, ends, joints[0], ground))
        else:
            moving = np.array([joint for joint in joints if joint is not None])
            ring = ground.mesh.soil.ring(ends[0])
            found.append(members.strut(each, ends, moving, each.stiffness, ring))
    return found


def wall_of(works: Works, sensor: Sensor) -> int:
    """The number of the wall or slab that a sensor reads, or 0. Its places must be in the works."""
    where, place = f'observations["{sensor.name}"]', sensor.place or OnWall()
    check_sensor(
        works.time, sensor, ["wall"] * (sensor.quantity not in ON_WALLS or bool(place.slab))
    )
    for row, loads in enumerate(works.loads if sensor.quantity == "heave" else ()):
        for x in sensor.at[np.isinf(works.ground.surface(row, sensor.at)[0])][:1]:
            cause = f'there is no bare ground at x = {x:g} in the stage "{loads.name}"'
            raise InputError(cause, "Leave that place out.", where=where)
    if sensor.quantity not in ON_WALLS:
        return 0
    names = [each.name for each in works.walls if not each.laid]
    if len(names) != 1 and not (place.wall or place.slab):
        cause = f"the section has {len(names)} walls"
        raise InputError(cause, "Name one of [[model.walls]].", where=f"{where}.wall")
    number = position(place.wall, names, "wall", f"{where}.wall") if place.wall else 0
    wall = works.walls[number := plate_of(works, sensor, number)]
    length, faces = wall.line.distances[-1], faces_of(wall, place.face == "front")
    for outside in sensor.at[(sensor.at < 0) | (sensor.at > length + _NEAR)][:1]:
        mend = f"Give distances from its head: from 0 to {length:g} m."
        raise InputError(f'the place {outside:g} m is not on "{wall.name}"', mend, where=where)
    if sensor.quantity.endswith("pressure") and (faces[wall.line.locate(sensor.at)[0]] < 0).any():
        cause = f'the mesh has no cells at the {place.face} of "{wall.name}" there'
        raise InputError(cause, "Read its other `face`.", where=where)
    return number


def _ends(mesh: PlaneMesh, support: Placed) -> Array:
    where = support.key()
    ends = np.array(support.ends or mesh.points[chain(mesh, support.line or "", where)[[0, -1]]])
    if np.linalg.norm(ends[1] - ends[0]) < _NEAR:
        raise InputError("its two ends are one point", "Give both as [x, y].", where=where)
    return ends


def _joint(ground: Ground, point: Array) -> Array | None:
    """The x, y and rotation of the wall that passes through a point, if one does."""
    for line in ground.mesh.walls:
        offsets = point - line.points[:-1:2]
        along = np.clip((offsets * line.tangents).sum(axis=1), 0, np.diff(line.distances))
        gaps = np.linalg.norm(offsets - along[:, None] * line.tangents, axis=1)
        if gaps.min() < _NEAR:
            return line.at(line.distances[gaps.argmin()] + along[gaps.argmin()])
    return None


def _anchor(tendon: SectionAnchor, ends: Array, joint: Array, ground: Ground) -> SupportPart:
    length = float(np.linalg.norm(ends[1] - ends[0]))
    if tendon.bond_length >= length:
        cause = f"its `bond_length`, {tendon.bond_length:g} m, is all of its {length:.3g} m"
        raise InputError(cause, "Shorten the bond, or move its far end.", where=tendon.key())
    return members.anchor(
        tendon, ends, joint, length - tendon.bond_length, ground.mesh, ground.standing.all(axis=0)
    )
