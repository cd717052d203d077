"""Works as a section, solved or only drawn, for pictures and VTU files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from backfem.core.protocols.pictures import Frame, Member, Section
from backfem.core.types import Array, Indices
from backfem.fem.construction.works import Phase, Works
from backfem.fem.meshing.ground import Block
from backfem.fem.readout import uplift
from backfem.fem.staging import State

Solved = Sequence[tuple[Phase, State]]

_YIELDED = 0.995  # of the strength


def section(works: Works, ends: Solved | None, sensors: Mapping[str, Array]) -> Section:
    """A frame for each stage that was solved or, with no `ends`, for the start and every stage.

    Stress is effective, unless the soil works in total stress.
    """
    soil, names = works.ground.mesh.soil, tuple(each.name for each in works.strata)
    if ends is None:
        frames = tuple(_drawn(works, row) for row in range(len(works.loads)))
    else:
        frames = tuple(_frame(works, phase, state) for phase, state in ends)
    return Section(soil.points, soil.cells, works.ground.material, names, frames, sensors)


def _drawn(works: Works, row: int) -> Frame:
    ground, name = works.ground, works.loads[row].name if row else "start"
    cells, still = np.flatnonzero(ground.standing[row]), np.zeros(ground.mesh.soil.points.shape)
    states = {each.name: "sealed" for each in uplift.sealing(works, row) if works.loads[row].water}
    for support in (each.drawn.name for each in works.supports):
        if warmth := works.time.kept("temperature", support, 0.0)[row]:
            states[support] = ", ".join(filter(None, [states.get(support), f"{warmth:+g} °C"]))
    members = tuple(
        replace(each, name=f"{each.name}, {states[each.name]}") if each.name in states else each
        for each in (*_members(works, row), *_lines(works, row), *_marks(works, row))
    )
    return Frame(name, cells, still, members=members, material=ground.materials[row, cells])


def _frame(works: Works, phase: Phase, state: State) -> Frame:
    mesh, loads = works.ground.mesh, works.loads[phase.row]
    standing = works.standing(phase.row).items()
    soil = [(block, state.materials[n].stress) for n, block in standing if not block.faces]
    cells = np.concatenate([block.cells for block, _ in soil])
    fields: dict[str, Array] = {}
    excess = mesh.soil.centre(works.excess(phase, state, cells))
    if loads.water or works.pores.size > mesh.size:
        fields["pore_pressure"] = mesh.soil.centre(works.steady(phase, cells)) + excess
    if works.pores.size > mesh.size:
        fields["excess_pore_pressure"] = excess
    if not all(each.linear for each in works.strata):
        fields["yielded"] = np.concatenate([_yielded(works, *each) for each in soil])
    return Frame(
        loads.name,
        cells,
        state.displacement[mesh.ties].reshape(-1, 2),
        np.concatenate([block.elements.mean(stress) for block, stress in soil]),
        tuple(_members(works, phase.row, state)),
        fields,
        works.ground.materials[phase.row, cells],
    )


def extremes(stress: Array) -> tuple[Array, Array]:
    """The greatest and the least principal stress."""
    xx, yy, zz, xy = stress.T
    centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return np.maximum(centre + radius, zz), np.minimum(centre - radius, zz)


def _yielded(works: Works, block: Block, stress: Array) -> Array:
    """The share of each cell that is on Mohr and Coulomb's surface."""
    if not (strength := works.strength(block)):
        return np.zeros(len(block.cells))
    angle, (most, least) = np.radians(strength[1]), extremes(stress)
    limit = 2 * strength[0] * np.cos(angle) - (most + least) * np.sin(angle)
    return block.elements.mean(1.0 * (most - least >= _YIELDED * limit)[:, None])[:, 0]


def _members(works: Works, row: int, state: State | None = None) -> Iterator[Member]:
    loads = works.loads[row]
    for wall in (each for each in works.walls if not each.laid):
        moves = state.displacement[wall.line.dofs[0::2, :2]] if state else None
        yield Member(wall.name, "wall", wall.line.points[0::2], moves)
    yield from (works.supports[number].drawn for number in loads.supports)
    yield from loads.water.drawn if loads.water else ()


def _lines(works: Works, row: int) -> Iterator[Member]:
    """Loads and interfaces, side by side of the cells."""
    mesh = works.ground.mesh

    def pieces(ends: Indices) -> Array:
        return np.insert(mesh.soil.points[ends], 2, np.nan, axis=1).reshape(-1, 2)

    for joint, (own, _) in zip(works.joints, mesh.joints, strict=True):
        yield Member(joint.name, "interface", pieces(own.of(mesh.soil.cells)[:, ::2]))
    for each in (each for each in works.loads[row].pressures if each.size):
        yield Member(f"{each.name}, {each.size:g} kPa", "load", pieces(each.sides[:, 1::-1]))


def _marks(works: Works, row: int) -> Iterator[Member]:
    """Where each segment of a wall begins, its end bearing, and any factor on its stiffness."""
    for wall in (each for each in works.walls if not each.laid):
        length = wall.line.distances[-1]
        marks = {f"{each.name} from here": each.depth - wall.top for each in wall.plate.segments}
        marks |= {"end bearing": length} if wall.plate.toe else {}
        if (factor := works.time.kept("wall_stiffness", wall.name, 1.0)[row]) != 1:
            marks[f"all EI × {factor:g}"] = 0.85 * length
        for words, distance in marks.items():
            yield Member(words, "mark", wall.line.places(np.array([distance])))
