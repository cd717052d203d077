"""The lines of a section's mesh on which its walls, slabs and interfaces lie."""

from itertools import combinations

import numpy as np

from backfem.core.errors import InputError
from backfem.core.types import Indices
from backfem.fem.meshing.ground import Ground
from backfem.fem.meshing.locate import point_text
from backfem.fem.meshing.mesh import GroundMesh, free_faces
from backfem.fem.meshing.walls import Faces, WallLine
from backfem.fem.schema.strata import Joint
from backfem.fem.schema.structures import Laid
from backfem.io.meshes.mesh import PlaneMesh
from backfem.models.section.body import Body
from backfem.models.section.schema import SectionSlab, StaticMaterial, StaticSchema
from backfem.models.section.static.sequence import materials_by_stage


def ground_of(body: Body, settings: StaticSchema) -> Ground:
    """The mesh, slit along these lines, and what stands on it in each stage."""
    materials, mesh = materials_by_stage(body, settings), body.mesh
    walls, laid = _walls(mesh, settings), settings.laid()
    decks = [each for each in settings.slabs if each.bears]
    order = sorted(settings.materials, key=_claim_to_contact, reverse=True)
    slit = GroundMesh(
        mesh.points,
        mesh.cells,
        body.held,
        walls,
        np.array([not each.interface for each in settings.materials])[body.material],
        body.axisymmetric,
        [(_slab(mesh, each, walls), each.pinned) for each in decks],
        _joints(mesh, settings, walls),
        np.array([order.index(each) for each in settings.materials])[body.material],
    )
    ground = Ground(slit, materials, body.material, laid=laid)
    for joint, sides in zip(settings.interfaces, slit.joints, strict=True):
        _check_strength(joint, settings, *(body.material[each.cells] for each in sides))
        _check_tips(joint, ground, *sides)
    bearing = list(zip(decks, slit.slabs, laid, strict=True))
    for deck, line, rows in bearing:
        _check_bearing(deck, settings, ground, line, rows)
    for (one, line, rows), (other, its_line, its_rows) in combinations(bearing, 2):
        if rows.meets(its_rows) and np.isin(line.underside.cells, its_line.underside.cells).any():
            cause = f'"{one.name}" and "{other.name}" would bear on the same floor'
            raise InputError(cause, "Make them one slab, or remove the first.", where=other.key())
    return ground


def chain(mesh: PlaneMesh, name: str | int, where: str) -> Indices:
    """The nodes of a line, from its higher end."""
    onwards: dict[int, dict[int, int]] = {}
    for start, middle, end in _straight(mesh, name, where).tolist():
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
    return np.array(nodes)


def _straight(mesh: PlaneMesh, name: str | int, where: str) -> Indices:
    """A line's sides, as (start, middle, end)."""
    edges = mesh.boundaries.find(name, where).edges[:, [0, 2, 1]]
    start, middle, end = mesh.points[edges].transpose(1, 0, 2)
    bulges = np.linalg.norm(start + end - 2 * middle, axis=1)
    if (bulges > 1e-3 * np.linalg.norm(end - start, axis=1)).any():
        raise InputError(f'"{name}" has curved elements', "Mesh it in first order.", where=where)
    return edges


def _walls(mesh: PlaneMesh, settings: StaticSchema) -> list[Indices]:
    lines: dict[str, Indices] = {}
    for wall in settings.walls:
        line = chain(mesh, wall.line, where := wall.key("line"))
        for other in (name for name, each in lines.items() if np.isin(each, line).any()):
            cause = f'the walls "{other}" and "{wall.name}" touch'
            raise InputError(cause, "Make them one wall, with `segments`.", where=where)
        lines[wall.name] = line
    return list(lines.values())


def _slab(mesh: PlaneMesh, slab: SectionSlab, walls: list[Indices]) -> Indices:
    """Its nodes, from an end that is on a wall."""
    line = chain(mesh, slab.line or "", where := slab.key("line"))
    (run, rise), joined = np.ptp(mesh.points[line], axis=0), np.isin(line, np.hstack([[], *walls]))
    if rise > 1e-6 * run or joined[1:-1].any() or not joined.any():
        cause = f'"{slab.line}" is not a level line that meets a wall at an end, and only there'
        raise InputError(cause, "Draw it from the wall's own curve.", where=where)
    from_last = not joined[0] or (joined[-1] and mesh.points[line[0], 0] > mesh.points[line[-1], 0])
    return line[::-1] if from_last else line


def _joints(mesh: PlaneMesh, settings: StaticSchema, walls: list[Indices]) -> list[Indices]:
    taken = {each.name: line for each, line in zip(settings.walls, walls, strict=True)}
    found = []
    for joint in settings.interfaces:
        edges = _straight(mesh, joint.line, where := joint.key("line"))
        if not len(edges) or np.isin(edges[:, 1], free_faces(mesh.cells)).any():
            cause = f'"{joint.line}" is not a line with cells on both sides'
            raise InputError(cause, "Give a group of curves inside the mesh.", where=where)
        for other in (name for name, nodes in taken.items() if np.isin(edges[:, 1], nodes).any()):
            cause = f'"{joint.name}" and "{other}" lie on the same line'
            mend = "Keep one. A wall's contact is the `interface` of the material beside it."
            raise InputError(cause, mend, where=where)
        taken[joint.name] = edges
        found.append(edges)
    return found


def _claim_to_contact(soil: StaticMaterial) -> tuple[bool, ...]:
    """A joint has the strength and the water of soil, before those of concrete."""
    yields = soil.constants.strength(0.0) is not None
    return yields, not soil.total_stress, soil.drainage == "undrained", bool(soil.permeability)


def _check_strength(joint: Joint, settings: StaticSchema, own: Indices, other: Indices) -> None:
    for numbers in np.unique([own, other], axis=1).T:
        soil, across = (settings.materials[number] for number in numbers)
        if fault := joint.fault(soil):
            raise InputError(f'beside "{soil.name}", it {fault}', where=joint.key())
        if joint.strength_ratio and soil is not across and not across.linear:
            cause = f'it lies between "{soil.name}" and "{across.name}", which both have a strength'
            mend = "Give its own `cohesion` and `friction`."
            raise InputError(cause, mend, where=joint.key("strength_ratio"))


def _check_tips(joint: Joint, ground: Ground, own: Faces, other: Faces) -> None:
    """Its two sides share the node at which it ends in soil. If bared, that would pin them."""
    soil = ground.mesh.soil
    nodes, across = own.of(soil.cells), other.of(soil.cells)
    for exposed, standing in zip(ground.exposed, ground.standing, strict=True):
        closed = (standing[own.cells] & standing[other.cells])[:, None]
        for tip in np.intersect1d(nodes[(nodes == across) & closed], exposed)[:1]:
            cause = f"it ends at {point_text(soil.points[tip])} against soil that is dug or placed"
            mend = "Let it, or another interface, go on along the side of that soil."
            raise InputError(f"{cause}, and could not slip there", mend, where=joint.key("line"))


def _check_bearing(
    deck: SectionSlab, settings: StaticSchema, ground: Ground, line: WallLine, laid: Laid
) -> None:
    under = line.underside.cells
    above = np.setdiff1d(line.faces.cells, under)
    for row, stage in enumerate(settings.stages):
        if deck.name in stage.install and ground.standing[row, under].sum() < len(line.tangents):
            cause = f'some of "{deck.name}" has no soil under it to bear on'
            raise InputError(cause, "Remove `bears`.", where=stage.key("install"))
        if laid.stands[row + 1] and ground.standing[row : row + 2, above].any():
            mend = "Dig to it in a stage before it is installed. Count ballast in its `weight`."
            raise InputError(f'soil would lie on "{deck.name}"', mend, where=stage.key())
