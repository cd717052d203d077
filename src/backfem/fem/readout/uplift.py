"""Water that may lift the floor of a cut, or a slab that lies on it."""

from collections.abc import Iterator

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.safety import Check
from backfem.fem.construction.members import Wall
from backfem.fem.construction.works import Works
from backfem.fem.meshing.locate import point_text

_MOST_UPLIFT = 0.9  # of the weight that holds the floor down
_LEAST_FACTOR = 1e-3  # that of a slab with no weight, since intervals go by the logarithm


def flotation(works: Works, row: int) -> dict[Check, float]:
    """The least of the slabs' factors, if water lifts any."""
    factors = [each for slab in sealing(works, row) for each in _floats(works, row, slab)]
    return {Check("flotation", "", works.loads[row].name): min(factors)} if factors else {}


def cautions(works: Works) -> Iterator[Diagnostic]:
    """Each in the first stage that calls for it."""
    told = set()
    for row in range(1, len(works.loads)) if works.loads[0].water else ():
        for each in (*_floor(works, row), *_slabs(works, row)):
            if (each.code, each.about) not in told:
                told.add((each.code, each.about))
                yield each


def sealing(works: Works, row: int) -> list[Wall]:
    """The slabs that hold water back. One that has been undermined does not."""
    sealed = (each for each in works.walls if each.laid and each.laid.sealed[row])
    return [each for each in sealed if works.ground.standing[row, each.line.underside.cells].any()]


def _floats(works: Works, row: int, slab: Wall) -> Iterator[float]:
    """The weight of the walls and slabs that are built as one with it, over the water's push."""
    standing, joined = [each for each in works.walls if each.stands(row)], slab.line.dofs[:, 1]
    for _ in standing:
        box = [each for each in standing if np.isin(each.line.dofs, joined).any()]
        joined = np.unique(np.concatenate([each.line.dofs[:, 1] for each in box]))
    if (lift := sum(_push(works, row, e) for e in box if e.laid and e.laid.sealed[row])) > 1e-6:
        yield max(float(-works.members_weight(row)[joined].sum() / lift), _LEAST_FACTOR)


def _push(works: Works, row: int, slab: Wall) -> float:
    """Of the steady water under a slab, beyond that on top."""
    faces = slab.line.underside
    if not (water := works.loads[row].water):
        return 0.0
    heights = faces.of(water.pores) - water.free[faces.of(works.ground.mesh.soil.cells)]
    heights *= works.time.water_unit_weight * works.ground.standing[row, faces.cells, None]
    return float(slab.line.load(faces.beams, heights[..., None] * [0, 1]).sum())


def _slabs(works: Works, row: int) -> Iterator[Diagnostic]:
    ground, stage = works.ground, works.loads[row].name
    for slab in sealing(works, row):
        for factor in (each for each in _floats(works, row, slab) if each < 1):
            yield Diagnostic(
                "flotation",
                f'In stage "{stage}" the walls and slabs weigh {100 * factor:.0f} % of the water\'s'
                f' push under "{slab.name}". Only the soil\'s grip on the walls holds them down.'
                " If the pumps run on, give a later stage that slab in `seal`.",
                about=slab.name,
            )
        cells = slab.line.underside.cells
        under = (works.strata[n] for n in ground.materials[row, cells[ground.standing[row, cells]]])
        for soil in (e for e in under if e.total_stress and slab.line.points[0, 1] < works.level):
            yield Diagnostic(
                "no-uplift",
                f'"{slab.name}" lies below the water table on "{soil.name}", which works in total'
                " stress, so no water lifts it in the model. In time water will. For that, give"
                " the soil a `permeability` and its effective stiffness and strength.",
                about=slab.name,
            )


def _floor(works: Works, row: int) -> Iterator[Diagnostic]:
    """Compare the water pressure under what is dug, beyond that on top, with the soil between.

    Undrained soil's own pressure falls as it is unloaded: only water under it can lift it.
    """
    ground, soil, water = works.ground, works.ground.mesh.soil, works.loads[row].water
    seeps = np.array([each.seeps(works.time.consolidation) for each in works.strata])
    cells = np.flatnonzero(ground.standing[row] & seeps[ground.materials[row]])
    dug = ground.standing[0] & (ground.materials[row] != ground.material)
    if not (water and dug.any() and len(cells)):
        return
    points = soil.inside(cells, soil.points[soil.cells[cells]])
    weights = np.array([each.unit_weight for each in works.strata])
    cover, first = (ground.overburden(points, np.ones_like(weights), n) for n in (row, 0))
    # On top there is the pit's water, or that which a slab holds back.
    on_top = np.where(np.isin(soil.cells, ground.sealed[row]), water.pores, 0.0)
    on_top[dug] = np.maximum(on_top[dug], water.free[soil.cells[dug]])
    level = (soil.points[soil.cells, 1] + on_top)[on_top > 0].max(initial=-np.inf)
    lift = water.pores[cells].ravel() - np.maximum(level - points[:, 1] - cover, 0.0)
    share = works.time.water_unit_weight * lift * (cover > 1e-4) * (cover < first - 1e-4)
    share /= np.maximum(ground.overburden(points, weights, row), 1.0)
    if share.max() > _MOST_UPLIFT:
        yield Diagnostic(
            "uplift",
            f'In stage "{works.loads[row].name}" the water pressure near'
            f" {point_text(points[share.argmax()].round(1) + 0.0)} is {100 * share.max():.0f} % of"
            " the weight of the soil above it: the floor may lift or boil. Draw the water down"
            " further with `pit_water` or wells, flood the pit, or lengthen the wall.",
        )
