"""Walls on named lines of a section's mesh, and the supports that hold them."""

from collections.abc import Sequence

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.errors import InputError
from backfem.core.settings import position
from backfem.core.types import Array, Indices
from backfem.fem.construction import members
from backfem.fem.construction.members import SupportPart, Wall
from backfem.fem.construction.works import Works
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.locate import point_text
from backfem.fem.readout.gauges import Forces, Gauge, Heave, in_ground
from backfem.fem.readout.wall_gauges import faces_of, on_wall
from backfem.fem.schema.strata import IN_GROUND
from backfem.fem.schema.structures import ON_WALLS
from backfem.io.meshes.mesh import PlaneMesh
from backfem.models.section.schema import OnWall, Placed, SectionAnchor, StaticSchema

_NEAR = 0.01  # m: an end this close to a wall is on it


def wall_lines(mesh: PlaneMesh, settings: StaticSchema) -> list[Indices]:
    """Each wall's nodes, from its higher end."""
    lines: dict[str, Indices] = {}
    for wall in settings.walls:
        line = _chain(mesh, wall.line, where := wall.key("line"))
        for other in (name for name, each in lines.items() if np.isin(each, line).any()):
            cause = f'the walls "{other}" and "{wall.name}" touch'
            raise InputError(cause, "Make them one wall, with `segments`.", where=where)
        lines[wall.name] = line
    return list(lines.values())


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
    return found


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


def gauge(works: Works, settings: StaticSchema, sensor: Sensor) -> Gauge:
    where, place = f'observations["{sensor.name}"]', sensor.place or OnWall()
    idle = ["face"] * (sensor.quantity not in ("earth_pressure", "water_pressure"))
    idle += ["wall"] * (sensor.quantity not in ON_WALLS)
    for key in place.model_fields_set.intersection(idle):
        raise InputError("this quantity has none", "Remove it.", where=f"{where}.{key}")
    if sensor.quantity in IN_GROUND:
        return in_ground(works, sensor)
    if sensor.quantity == "heave":
        for row, loads in enumerate(works.loads):
            for x in sensor.at[np.isinf(works.ground.surface(row, sensor.at)[0])][:1]:
                cause = f'there is no bare ground at x = {x:g} in the stage "{loads.name}"'
                raise InputError(cause, "Leave that place out.", where=where)
        return Heave.at(works.ground, tuple(sensor.at))
    if sensor.labels:
        kind = sensor.quantity.removesuffix("_force")
        own = settings.anchors if kind == "anchor" else (*settings.struts, *settings.slabs)
        for label in sensor.labels:
            position(label, (each.name for each in own), kind, where)
        return Forces.of(works, sensor.labels)
    wall = works.walls[number := _wall_of(works.walls, sensor)]
    length, front = wall.line.distances[-1], place.face == "front"
    for outside in sensor.at[(sensor.at < 0) | (sensor.at > length + _NEAR)][:1]:
        mend = f"Give distances from its head: from 0 to {length:g} m."
        raise InputError(f'the place {outside:g} m is not on "{wall.name}"', mend, where=where)
    if "face" not in idle and (faces_of(wall, front)[wall.line.locate(sensor.at)[0]] < 0).any():
        cause = f'the mesh has no cells at the {place.face} of "{wall.name}" there'
        raise InputError(cause, "Read its other `face`.", where=where)
    return on_wall(works, number, sensor.quantity, sensor.at, front)


def places(works: Works, sensor: Sensor) -> Array:
    """Where a sensor is drawn: (places, 2)."""
    if sensor.quantity in IN_GROUND:
        return sensor.at
    if sensor.quantity == "heave":
        return np.column_stack([sensor.at, works.ground.surface(-1, sensor.at)[0]])
    if sensor.labels:
        return np.array(
            [e.drawn.points[0] for e in works.supports if e.drawn.name in sensor.labels]
        )
    line = works.walls[_wall_of(works.walls, sensor)].line
    return np.transpose(
        [np.interp(sensor.at, line.distances, each) for each in line.points[0::2].T]
    )


def _wall_of(built: Sequence[Wall], sensor: Sensor) -> int:
    names, where = [each.name for each in built], f'observations["{sensor.name}"].wall'
    if name := (sensor.place or OnWall()).wall:
        return position(name, names, "wall", where)
    if len(names) != 1:
        cause = f"the section has {len(names)} walls"
        raise InputError(cause, "Name one of [[model.walls]].", where=where)
    return 0


def _chain(mesh: PlaneMesh, name: str | int, where: str) -> Indices:
    edges = mesh.boundaries.find(name, where).edges.tolist()
    onwards: dict[int, dict[int, int]] = {}
    for start, end, middle in edges:
        onwards.setdefault(start, {})[end] = onwards.setdefault(end, {})[start] = middle
    tips = [node for node, others in onwards.items() if len(others) == 1]
    nodes = [max(tips, key=lambda n: (mesh.points[n, 1], -mesh.points[n, 0]))] if tips else []
    while nodes and len(onwards[nodes[-1]]) == 1:
        end, middle = onwards[nodes[-1]].popitem()
        del onwards[end][nodes[-1]]
        nodes += [middle, end]
    if not nodes or any(onwards.values()):
        cause = f'"{name}" is not one line with two ends'
        raise InputError(cause, "Give it a group of curves that follow one another.", where=where)
    points = mesh.points[nodes]
    bulges = np.linalg.norm(points[:-1:2] + points[2::2] - 2 * points[1::2], axis=1)
    if (bulges > 1e-3 * np.linalg.norm(np.diff(points[0::2], axis=0), axis=1)).any():
        raise InputError(f'"{name}" has curved elements', "Mesh it in first order.", where=where)
    return np.array(nodes)


def _ends(mesh: PlaneMesh, support: Placed) -> Array:
    where = support.key()
    ends = np.array(support.ends or mesh.points[_chain(mesh, support.line or "", where)[[0, -1]]])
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
