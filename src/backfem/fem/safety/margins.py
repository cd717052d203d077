"""The limits and checks of works, and of variants that differ from them very slightly."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from backfem.core.errors import Collapse, ModelFailure
from backfem.core.protocols.pictures import Section
from backfem.core.protocols.safety import Check, Limit, Margins
from backfem.core.types import Array
from backfem.fem.construction.works import Phase, Works
from backfem.fem.readout import frames
from backfem.fem.readout.wall_gauges import on_wall
from backfem.fem.safety.hand_checks import hand_checks
from backfem.fem.safety.reduction import Resistance, resistances, weakening
from backfem.fem.solving.routes import Route
from backfem.fem.solving.solver import solve_together
from backfem.fem.staging import State


def margins(variants: Sequence[Works], stages: Sequence[str], route: Route) -> Margins:
    works, limits, checks = variants[0], dict[str, Limit | str | None](), dict[Check, Array]()
    solved = solve_together([each.construction for each in variants], route)
    with suppress(Collapse):
        for index, (phase, states) in enumerate(zip(works.phases, solved, strict=True)):
            if not works.ends_stage(phase):
                continue
            found = [
                {**dict(_forces(each, phase, state)), **hand_checks(each, phase, state)}
                for each, state in zip(variants, states, strict=True)
            ]
            checks |= {k: np.array([e.get(k, v) for e in found]) for k, v in found[0].items()}
            if (name := works.loads[phase.row].name) in stages:
                try:
                    limits[name] = _limit(variants, index, states)
                except ModelFailure as failure:
                    limits[name] = str(failure)
    return Margins(limits, checks)


def _limit(variants: Sequence[Works], index: int, states: Sequence[State]) -> Limit | None:
    works, soils = variants[0], resistances(variants[0], index, states[0])
    own = weakening(works, index, states[0], soils)
    if not soils or (point := own.limit()) is None:
        return None
    levels = [point.level_under(point.trial.residual)]
    for variant, state in zip(variants[1:], states[1:], strict=True):
        if variant.first_block != works.first_block:  # a wall's stiffness is in other slices
            levels.append(levels[0])
            continue
        # What only serves the search must not vary, as the limit does not depend on it.
        found = resistances(variant, index, state)
        found = {
            k: replace(e, modulus=soils[k].modulus, flow=soils[k].flow) for k, e in found.items()
        }
        levels.append(weakening(variant, index, state, found).level_at(point))
    shares, blocks = own.shares(point), works.standing(works.phases[index].row)
    by_material = dict.fromkeys((each.name for each in works.strata), 0.0)
    for number, block in blocks.items():
        by_material[works.strata[block.material].name] += shares[number]
    mechanism = _mechanism(works, works.phases[index], states[0], point.trial.movement)
    return Limit(np.array(levels), _davis(levels[0], soils, shares), by_material, mechanism)


def _davis(limit: float, soils: Mapping[int, Resistance], shares: Mapping[int, float]) -> float:
    """Each soil's loss counts by its share of the resistance, at the lower factor itself."""
    level = limit
    for _ in range(30):
        level = limit + sum(shares[k] * math.log(each.davis(level)) for k, each in soils.items())
    return math.exp(level)


def _mechanism(works: Works, phase: Phase, state: State, movement: Array) -> Section:
    section, shear = frames.section(works, [(phase, replace(state, displacement=movement))], {}), []
    for block in works.standing(phase.row).values():
        if not block.faces:
            xx, yy, _, xy = block.elements.strains(movement).T
            shear.append(block.elements.mean(np.hypot(xx - yy, xy)[:, None])[:, 0])
    frame = replace(section.frames[0], stress=None, cell_data={"shear": np.concatenate(shear)})
    return replace(section, frames=(frame,))


def _forces(works: Works, phase: Phase, state: State) -> Iterator[tuple[Check, float]]:
    loads = works.loads[phase.row]
    for number in loads.supports:
        force = abs(state.materials[number].stress.item())
        yield Check("force", works.supports[number].drawn.name, loads.name), force
    for number, wall in enumerate(works.walls):
        ends = wall.line.distances
        # Just inside each beam, as the shear jumps at a support.
        depths = wall.top + np.linspace(ends[:-1] + 1e-6, ends[1:] - 1e-6, 17).ravel()
        for kind in ("moment", "shear"):
            forces = on_wall(works, number, f"wall_{kind}", depths).sample(works, phase, state)
            yield Check(kind, wall.name, loads.name), float(np.abs(forces).max())
