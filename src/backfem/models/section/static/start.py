"""The stress in a section before any work."""

import numpy as np

from backfem.core.types import Array
from backfem.fem.meshing.ground import Block, Ground
from backfem.fem.meshing.locate import point_text
from backfem.fem.schema.strata import Rest
from backfem.models.section.schema import StaticSchema


def first_level(settings: StaticSchema) -> float:
    return -np.inf if settings.water_level is None else settings.water_level


def at_rest(
    ground: Ground, settings: StaticSchema, heads: Array, block: Block
) -> tuple[Array, Array]:
    """The total vertical stress, from all that is above each point, and the pore pressure.

    `heads` are the first ones, at the nodes.
    """
    soil, points, level = ground.mesh.soil, block.positions, first_level(settings)
    if block.faces:
        points = soil.inside(block.cells, points.reshape(-1, 3, 2))
    weights = np.array([each.unit_weight for each in settings.materials])
    surface = points[:, 1] + ground.overburden(points, np.ones_like(weights))
    nodal = heads[soil.cells]
    own = block.faces.of(nodal) if block.faces else nodal[block.cells] @ soil.shapes.T
    depths = level - surface, own.ravel() - points[:, 1]
    pond, water = settings.water_unit_weight * np.maximum(depths, 0.0)
    return ground.overburden(points, weights) + pond, water


def worst_at_rest(ground: Ground, settings: StaticSchema, heads: Array) -> dict[int, list[Rest]]:
    """In each material: where the effective stress is least and greatest in each of its blocks."""
    found: dict[int, list[Rest]] = {}
    stressed = settings.water_level is not None or settings.starts_at_rest
    for block in (e for e in ground.blocks if e.stands[0] and not e.faces) if stressed else ():
        total, water = at_rest(ground, settings, heads, block)
        for point in ((total - water).argmin(), (total - water).argmax()):
            place = f"near {point_text(block.positions[point].round(1))}"
            depth = ground.depths(block)[point] if settings.starts_at_rest else None
            rest = Rest(place, total[point], water[point], depth)
            found.setdefault(block.material, []).append(rest)
    return found
